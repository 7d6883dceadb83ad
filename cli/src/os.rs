//! The few system calls that the standard library and `rustix` lack.
#![allow(unsafe_code)]

use rustix::process::Signal;

/// What this process has used so far.
pub struct Usage {
    pub cpu_seconds: f64,
    pub peak_memory_bytes: u64,
}

pub fn usage() -> Usage {
    // SAFETY: `rusage` is plain integers, so zero is valid, and the call only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    Usage {
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_memory_bytes: own_peak_memory().unwrap_or(usage.ru_maxrss as u64 * unit),
    }
}

/// On Linux `ru_maxrss` starts from the peak of the parent process, and this does not.
fn own_peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn is_ignored(signal: Signal) -> bool {
    // SAFETY: zero is a valid `sigaction`, and with no new action the call only writes to it.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal.as_raw(), std::ptr::null(), &raw mut current);
        current.sa_sigaction == libc::SIG_IGN
    }
}

/// Makes a write past `ulimit -f` fail with an error. By default it kills the process.
pub fn survive_file_size_limit() {
    // SAFETY: ignoring a signal installs no handler, and touches none of this program's memory.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

/// Ends the process as an unhandled signal would, which is what stops a shell's loop on Ctrl-C.
pub fn die_of(signal: Signal) -> ! {
    // SAFETY: neither call touches this program's memory.
    unsafe {
        libc::signal(signal.as_raw(), libc::SIG_DFL);
        // Unlike `kill`, this takes effect before it returns.
        libc::raise(signal.as_raw());
    }
    std::process::exit(128 + signal.as_raw())
}

/// Ends the process without running exit handlers, which could wait for a thread that has failed.
pub fn exit_at_once(code: i32) -> ! {
    // SAFETY: the call touches none of this program's memory.
    unsafe { libc::_exit(code) }
}
