//! A harness in which tests on public data show as ignored unless `RSFOREST_DATA` is set.

use libtest_mimic::{Arguments, Trial};

macro_rules! trials {
    ($($test:path),* $(,)?) => {
        vec![$(libtest_mimic::Trial::test(stringify!($test), || {
            $test();
            Ok(())
        })),*]
    };
}

pub fn run(mut always: Vec<Trial>, on_data: Vec<Trial>) -> ! {
    let is_absent = std::env::var_os("RSFOREST_DATA").is_none();
    always.extend(on_data.into_iter().map(|trial| trial.with_ignored_flag(is_absent)));
    libtest_mimic::run(&Arguments::from_args(), always).exit()
}
