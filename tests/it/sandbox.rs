//! A folder to run the commands in, with a temporary directory of its own.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Sandbox {
        let sandbox = Sandbox(tempfile::tempdir().unwrap());
        fs::create_dir(sandbox.path("tmp")).unwrap();
        sandbox
    }

    /// With this source as `main.tet`.
    pub fn with_program(source: &str) -> Sandbox {
        let sandbox = Sandbox::new();
        sandbox.write("main.tet", source);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> =
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `line` is a command and its arguments, split at white space.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(match words.next() {
            Some("tetrad") => env!("CARGO_BIN_EXE_tetrad"),
            Some("tetradc") => env!("CARGO_BIN_EXE_tetradc"),
            Some("tetrad-vm") => env!("CARGO_BIN_EXE_tetrad-vm"),
            other => panic!("{other:?} is not one of the commands"),
        });
        command.args(words).current_dir(self.path("")).env("TMPDIR", self.path("tmp"));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, line: &str) -> Running {
        Running::start(&mut self.command(line))
    }

    pub fn run(&self, line: &str) -> Finished {
        self.start(line).finish()
    }

    /// Runs a script with the three commands on its path, under the command `wrapper` if any.
    pub fn shell(&self, wrapper: &[&str], script: &str) -> Finished {
        let commands = std::path::Path::new(env!("CARGO_BIN_EXE_tetrad")).parent().unwrap();
        let path = format!("{}:{}", commands.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("env");
        command.args(wrapper).args(["sh", "-ec", script]).env("PATH", path);
        command.current_dir(self.path("")).env("TMPDIR", self.path("tmp"));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Running::start(&mut command).finish()
    }
}

/// A process that is killed if the test fails first.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(command: &mut Command) -> Running {
        Running(Some(command.spawn().unwrap()))
    }

    pub fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    pub fn finish(self) -> Finished {
        let finished = self.finish_even_on_a_bug();
        assert!(!finished.stderr.contains("this is a bug"), "{}", finished.stderr);
        finished
    }

    pub fn finish_even_on_a_bug(mut self) -> Finished {
        let Output { status, stdout, stderr } = self.0.take().unwrap().wait_with_output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Finished { code: status.code(), stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

#[derive(Debug)]
pub struct Finished {
    /// `None` after a signal.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn succeeds(self) -> Finished {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.succeeds().stdout).unwrap()
    }

    /// It exits with `code`, prints nothing, and has all of `words` on stderr.
    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Finished {
        assert_eq!((self.code, self.stdout.as_str()), (Some(code), ""), "{}", self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "`{word}` is not in: {}", self.stderr);
        }
        self
    }
}

/// Integers have to be equal, and floats within `tolerance`.
#[track_caller]
pub fn assert_close(got: &Value, wanted: &Value, tolerance: f64) {
    fn close(got: &Value, wanted: &Value, tolerance: f64) -> bool {
        match (got, wanted) {
            (Value::Array(got), Value::Array(wanted)) => {
                got.len() == wanted.len()
                    && got.iter().zip(wanted).all(|(a, b)| close(a, b, tolerance))
            }
            (Value::Object(got), Value::Object(wanted)) => {
                got.len() == wanted.len()
                    && got
                        .iter()
                        .all(|(key, a)| wanted.get(key).is_some_and(|b| close(a, b, tolerance)))
            }
            _ if got.is_f64() && wanted.is_f64() => {
                (got.as_f64().unwrap() - wanted.as_f64().unwrap()).abs() <= tolerance
            }
            _ => got == wanted,
        }
    }
    assert!(close(got, wanted, tolerance), "got {got}\nwanted {wanted}");
}

#[track_caller]
pub fn assert_same_bytes(measured: &Value, predicted: &Value) {
    for phase in ["input", "pre", "online", "verify", "output"] {
        assert!(predicted[phase]["bytes"].is_u64());
        assert_eq!(measured[phase]["bytes"], predicted[phase]["bytes"], "bytes of {phase}");
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The contents of a Markdown page's code blocks in this language.
pub fn code_blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}
