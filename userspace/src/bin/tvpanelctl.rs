//! The client and the bring-up tools.

fn main() -> std::process::ExitCode {
    tvpanel::ctl::main()
}
