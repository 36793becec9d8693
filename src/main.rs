fn main() -> std::process::ExitCode {
    sealgate::run(std::env::args_os())
}
