//! The daemon.

fn main() -> std::process::ExitCode {
    tvpanel::daemon::main()
}
