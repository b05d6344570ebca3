//! Delimited text whose quotation marks are not the standard ones.

/// The text with `""` for each `\"` inside quotation marks, if it is written that way.
pub(super) fn without_backslashes(text: &str, separator: u8) -> Option<String> {
    let bytes = text.as_bytes();
    let ends_field = |at: usize| {
        bytes
            .get(at)
            .is_none_or(|byte| [separator, b'\r', b'\n'].contains(byte))
    };
    // In `"C:\",` the backslash is the value's last character.
    let is_escape = |at: usize| match bytes.get(at + 2) {
        Some(b'"') => ends_field(at + 3),
        _ => !ends_field(at + 2),
    };
    memchr::memmem::find_iter(bytes, b"\\\"").find(|&at| is_escape(at))?;
    let mut standard = String::with_capacity(text.len());
    let mut is_quoted = false;
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next_if(|next| matches!(next, '"' | '\\')) {
                Some('"') if is_quoted => standard.push_str("\"\""),
                escaped => standard.push(escaped.unwrap_or(c)),
            },
            _ => {
                is_quoted ^= c == '"';
                standard.push(c);
            }
        }
    }
    Some(standard)
}

/// The lines without the quotation marks around each, as when a CSV file was opened with the wrong
/// separator and saved again. `None` if the first lines are not so.
pub(super) fn unwrapped_lines(text: &str) -> Option<String> {
    // Such a program may add separators after a line.
    let inside = |line: &str| {
        let line = line.trim_end_matches(['\r', ',', ';']);
        let inside = line.strip_prefix('"')?.strip_suffix('"')?;
        (!inside.replace("\"\"", "").contains('"')).then(|| inside.replace("\"\"", "\""))
    };
    let first = text.lines().filter(|line| !line.is_empty()).take(20);
    let is_wrapped =
        |line: &&str| inside(line).is_some_and(|line| line.matches([',', ';', '\t']).count() >= 2);
    if first.clone().filter(is_wrapped).count() * 2 <= first.count() {
        return None;
    }
    let lines = text
        .lines()
        .map(|line| inside(line).unwrap_or_else(|| line.into()) + "\n");
    Some(lines.collect())
}
