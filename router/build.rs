//! Lists the files of `migrations/`, so that adding a migration is adding one file.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=migrations");
    let mut code = String::new();
    for (constant, folder) in [("NATIONAL", "national"), ("SHARD", "shard")] {
        writeln!(code, "const {constant}: &[File] = &[")?;
        for (version, (folder, name)) in files_by_version([folder, "both"])? {
            let path = format!("/migrations/{folder}/{name}.sql");
            let sql = format!(r#"include_str!(concat!(env!("CARGO_MANIFEST_DIR"), {path:?}))"#);
            writeln!(
                code,
                "File {{ version: {version}, name: {name:?}, sql: {sql} }},"
            )?;
        }
        writeln!(code, "];")?;
    }
    fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("migrations.rs"),
        code,
    )?;
    Ok(())
}

/// The folder and name of each migration of one kind of database.
fn files_by_version(folders: [&str; 2]) -> Result<BTreeMap<u32, (&str, String)>> {
    let mut files = BTreeMap::new();
    for folder in folders {
        for entry in fs::read_dir(Path::new("migrations").join(folder))? {
            let file = entry?.file_name().to_string_lossy().into_owned();
            let Some(name) = file
                .strip_suffix(".sql")
                .filter(|name| !name.starts_with('.'))
            else {
                continue;
            };
            let version = version_of(name).ok_or_else(|| {
                format!("name migrations/{folder}/{file} like V9__what_it_adds.sql")
            })?;
            if let Some((_, other)) = files.insert(version, (folder, name.to_owned())) {
                return Err(format!("the migrations {other} and {name} have one number").into());
            }
        }
    }
    Ok(files)
}

fn version_of(name: &str) -> Option<u32> {
    name.strip_prefix('V')?.split_once("__")?.0.parse().ok()
}
