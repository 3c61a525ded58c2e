//! Ctrl-C, and the signals of a scheduler, leave no temporary file behind.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXCPU, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::system::draft;

/// The process still ends by the signal, so a shell sees why.
pub fn remove_drafts_on_signals() {
    let watched = [SIGHUP, SIGINT, SIGTERM, SIGXCPU, SIGXFSZ]
        .into_iter()
        .filter(|&signal| !is_ignored(signal));
    let Ok(mut signals) = Signals::new(watched) else { return };
    std::thread::spawn(move || {
        // Caught, SIGXFSZ only makes the write fail, which is then reported as a full disk is.
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            draft::remove_all_then(|| _ = emulate_default_handler(signal));
        }
    });
}

/// `nohup` and a shell's background jobs start with some signals ignored, and those must stay so.
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}
