//! Every parser at once: the first bytes choose the format, as they do for a user's file.
#![no_main]

#[path = "../../tests/common/readers.rs"]
mod readers;
#[path = "../../tests/common/reseal.rs"]
mod reseal;
#[path = "../../tests/common/stored_files.rs"]
mod stored_files;

// One hand-over to the pool an input, instead of one for each parallel loop.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rayon::scope(|_| read(bytes)));

fn read(bytes: &[u8]) {
    if !stored_files::use_stored_file(bytes) {
        readers::read_every_way(readers::NAMES[bytes.len() % readers::NAMES.len()], bytes);
    }
}
