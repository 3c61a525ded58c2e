//! Keeps `--help` short. Most files read without any flag, so the commands that have many other
//! flags only name those for reading and for the fine points of a run, and leave their meaning to `--help-all`.

use clap::{Arg, ArgAction, Command};

const SHORTENED: [&str; 9] =
    ["smooth", "fit", "classify", "propagate", "heat", "trace", "logdet", "sample", "merge"];

const FINE_POINTS: [&str; 6] = ["estimator", "step", "steps", "groups", "method", "max_iter"];

pub fn shortened(command: Command) -> Command {
    let is_shortened = SHORTENED.contains(&command.get_name());
    let is_hidden = |flag: &Arg| {
        is_shortened
            && (FINE_POINTS.contains(&flag.get_id().as_str())
                || flag.get_help_heading().is_some_and(|heading| heading.starts_with("Reading")))
    };
    let help = |name: &'static str, action, text: &'static str| {
        Arg::new(name).long(name).action(action).help(text).help_heading("General")
    };
    let hidden = command.get_arguments().filter(|flag| is_hidden(flag)).filter_map(Arg::get_long);
    let hidden = Vec::from_iter(hidden.map(|name| format!("--{name}")));
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let short = help("help", ArgAction::HelpShort, "Print help").short('h');
    let long = help("help-all", ArgAction::HelpLong, "Print help on every flag");
    let command =
        command.disable_help_flag(true).arg(short).arg(long.hide_short_help(!is_shortened));
    if hidden.is_empty() {
        return command;
    }
    let lines: Vec<_> = hidden.chunks(6).map(|names| names.join("  ")).collect();
    command
        .mut_args(|flag| if is_hidden(&flag) { flag.hide_short_help(true) } else { flag })
        .after_help(format!(
            "Fine points, and reading files, which are detected unless given (see --help-all):\n  {}\n\n{examples}",
            lines.join("\n  ")
        ))
        .after_long_help(examples)
}
