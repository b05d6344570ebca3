//! The commands and their arguments.

mod installation;
mod recovery;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};
use panjika_access::Account;
use panjika_model::{Class, Invalid, SchoolCode, Scope, State, Year, text};
use panjika_sheets::{Answers, ColumnAnswer, DateOrder, Kind, ValueAnswer};
use serde::de::DeserializeOwned;

use crate::config::Role;
pub(crate) use installation::{Installation, quoted};
pub(crate) use recovery::{Backup, BackupCommand, DEFAULT_JOBS, Jobs, OldDatabases, Shard};

const DEFAULT_DATA: &str = ".panjika";

/// A national register of school students.
#[derive(Parser)]
#[command(name = "panjika", version)]
pub(crate) enum Command {
    /// Run the whole system on this machine, with private services
    Dev(Dev),
    /// Run in production, against existing services
    Serve {
        /// The configuration file
        #[arg(long, env = "PANJIKA_CONFIG", value_name = "FILE")]
        config: PathBuf,
        /// What this process does [default: everything]
        #[arg(long, value_delimiter = ',', num_args = 1..)]
        roles: Vec<Role>,
    },
    /// Print an administrator's bearer token, good for 8 hours
    Token(Token),
    /// Read, map and validate a file, with no server. Exits 0 if fine, 1 if rows are refused, 2 if unreadable
    Check(Check),
    /// Upload a file and save its result workbook. Exits 0 if every row loaded, 1 if not, 2 if the upload failed
    Upload(Upload),
    /// Answer the questions of an upload that waits for a mapping
    Map(Map),
    /// Take an upload back. Exits 0 if all of it is undone, 1 if records were left alone, 2 if it cannot be
    Undo(Undo),
    /// Show health and lag. Exits 1 if a service is down, a state takes no writes, or an event was set aside
    Status {
        #[command(flatten)]
        installation: Installation,
        /// Print JSON, which includes the services' addresses and passwords
        #[arg(long)]
        json: bool,
    },
    /// Check the configuration against its services, and name each cure. Exits 1 if something does not work
    Doctor {
        #[command(flatten)]
        installation: Installation,
        /// Print the findings as JSON
        #[arg(long)]
        json: bool,
    },
    /// Compare every store with the shards, and look for duplicates. Exits 1 if differences remain
    Reconcile(Reconcile),
    /// Bring every database up to date
    Migrate {
        #[command(flatten)]
        installation: Installation,
        /// First create the databases that have never existed
        #[arg(long)]
        create: bool,
    },
    /// Manage the key file
    #[command(subcommand)]
    Keys(Keys),
    /// Create the first administrator, or let one back in
    #[command(subcommand)]
    Accounts(Accounts),
    /// Check the audit log
    #[command(subcommand)]
    Audit(Audit),
    /// Rebuild the search index from the shards, with no downtime
    Reindex {
        #[command(flatten)]
        installation: Installation,
    },
    /// Rebuild the dashboards' rollups from the shards, while writes go on
    Recount {
        #[command(flatten)]
        installation: Installation,
        /// Only this state
        #[arg(long)]
        state: Option<State>,
    },
    /// Save every database, and the keys under PANJIKA_BACKUP_PASSPHRASE, while the system runs
    Backup(Backup),
    /// Restore the keys and every missing database from a backup, and rebuild what is derived. Exits 1 if differences remain
    Restore {
        #[command(flatten)]
        installation: Installation,
        /// The backup's folder
        #[arg(required_unless_present = "finish")]
        folder: Option<PathBuf>,
        /// Only finish a restore that was interrupted after its databases were put in use
        #[arg(long, conflicts_with_all = ["folder", "state"])]
        finish: bool,
        /// Also take this state back to the backup. What it holds now is set aside
        #[arg(long)]
        state: Vec<State>,
        #[command(flatten)]
        jobs: Jobs,
    },
    /// List or drop the copies that restores and moves have left, which erasure does not reach
    #[command(subcommand)]
    OldDatabases(OldDatabases),
    /// Manage the shards
    #[command(subcommand)]
    Shard(Shard),
    /// Write manual pages or shell completions
    #[command(subcommand, hide = true)]
    Generate(Generate),
    /// The child process that reads risky file formats under memory and time limits
    #[command(hide = true)]
    ReadCells,
}

#[derive(Subcommand)]
pub(crate) enum Generate {
    /// Write a manual page for each command
    Man { folder: PathBuf },
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
pub(crate) enum Keys {
    /// Write a new key file. It never replaces an existing one
    New { file: PathBuf },
    /// Move to new signing, encryption and Aadhaar keys while the system runs. Run it again to resume
    Rotate {
        #[command(flatten)]
        installation: Installation,
        /// Only add the new keys to the file, so that it can first be copied to other hosts
        #[arg(long)]
        prepare: bool,
    },
    /// Remove the keys from before the last rotation. Tokens that they signed stop working
    Retire {
        #[command(flatten)]
        installation: Installation,
    },
}

#[derive(Subcommand)]
pub(crate) enum Accounts {
    /// Create an account, and mail or print the link at which its password is chosen
    Create {
        #[command(flatten)]
        installation: Installation,
        #[arg(long, value_parser = Account::parse_email)]
        email: String,
        #[arg(long, value_parser = text::person)]
        name: String,
        /// administrator, data_entry or viewer
        #[arg(long, default_value = "administrator")]
        role: panjika_model::Role,
        /// national, state:UP, district:0925, block:092501, cluster:0925010001 or school:09251234567
        #[arg(long, default_value = "national")]
        scope: Scope,
    },
    /// Activate an account, end its password and tokens, and mail or print a new link
    Reset {
        #[command(flatten)]
        installation: Installation,
        #[arg(long, value_parser = Account::parse_email)]
        email: String,
        /// Remove its second factor too
        #[arg(long)]
        second_factor: bool,
    },
}

#[derive(Subcommand)]
pub(crate) enum Audit {
    /// Walk every database's chain. Exits 1 if an entry was edited or removed, or a database did not answer
    Verify {
        #[command(flatten)]
        installation: Installation,
        /// Print each database's count, last position and faults as JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub(crate) struct Dev {
    /// Where the databases, keys and logs are kept
    #[arg(long, env = "PANJIKA_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    pub(crate) data: PathBuf,
    /// The port to serve on [default: 8080, or any free one]
    #[arg(long, env = "PANJIKA_PORT")]
    pub(crate) port: Option<u16>,
    /// Also run Kafka and Elasticsearch, which need Java and Maven
    #[arg(long, env = "PANJIKA_FULL", value_parser = clap::builder::BoolishValueParser::new())]
    pub(crate) full: bool,
    /// Load no sample data
    #[arg(long, env = "PANJIKA_EMPTY", value_parser = clap::builder::BoolishValueParser::new())]
    pub(crate) empty: bool,
}

#[derive(Args)]
pub(crate) struct Reconcile {
    #[command(flatten)]
    pub(crate) installation: Installation,
    /// Only this state
    #[arg(long)]
    pub(crate) state: Option<State>,
    /// Mend what is derived. A child's details are never changed
    #[arg(long)]
    pub(crate) repair: bool,
    /// Check only what a night checks: what has changed, and the next share of the rest
    #[arg(long)]
    pub(crate) nightly: bool,
    /// After each step, rest for this percentage of the time that it took
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = clap::value_parser!(u32).range(..=10_000))]
    pub(crate) rest_percent: u32,
    /// Print the findings and steps as JSON
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Token {
    #[command(flatten)]
    pub(crate) installation: Installation,
    /// What the token may touch
    #[arg(long, value_parser = ["national", "state", "district", "block", "cluster", "school"])]
    pub(crate) role: String,
    /// The state (UP), district (0925), block (092501), cluster (0925010001) or school (09251234567)
    #[arg(long, value_name = "CODE")]
    pub(crate) scope: Option<String>,
    /// Who holds it, as records' histories will show
    #[arg(long)]
    pub(crate) name: Option<String>,
}

/// A file, and what it does not say itself.
#[derive(Args)]
pub(crate) struct Source {
    /// A spreadsheet or a CSV file
    pub(crate) file: PathBuf,
    /// What the file lists: students, schools, districts, teachers, attendance, meals or payments
    #[arg(long, default_value = "students", value_parser = word::<Kind>)]
    pub(crate) kind: Kind,
    /// For rows whose file names no school
    #[arg(long, value_name = "CODE")]
    pub(crate) school: Option<SchoolCode>,
    /// For rows whose file names no class
    #[arg(long, value_name = "N", value_parser = class, allow_negative_numbers = true)]
    pub(crate) class: Option<Class>,
    /// For a register that does not name its month
    #[arg(long, value_name = "YYYY-MM")]
    pub(crate) month: Option<panjika_model::Month>,
    /// The academic year that a roster is for [default: the file's own, or each child's open year]
    #[arg(long, value_name = "2026-27")]
    pub(crate) year: Option<Year>,
    #[command(flatten)]
    pub(crate) mapping: Mapping,
}

#[derive(Args)]
pub(crate) struct Mapping {
    /// What a column holds, by its letters or its header: C=date_of_birth. C= leaves it out; 'Sheet 2!C=gender' is for one sheet
    #[arg(long = "map", value_name = "COLUMN=FIELD", value_parser = column_answer)]
    columns: Vec<ColumnAnswer>,
    /// How dates such as 03/04/2015 are written: day_first or month_first
    #[arg(long, value_name = "ORDER", value_parser = word::<DateOrder>)]
    date_order: Option<DateOrder>,
    /// What a word or a code means: category:BC-1=OBC. category:X= says that it is none of the field's values
    #[arg(long = "value", value_name = "FIELD:VALUE=MEANING", value_parser = value_answer)]
    values: Vec<ValueAnswer>,
}

impl Mapping {
    pub(crate) fn answers(&self) -> Answers {
        Answers {
            columns: self.columns.clone(),
            date_order: self.date_order,
            values: self.values.clone(),
        }
    }
}

#[derive(Args)]
pub(crate) struct Check {
    #[command(flatten)]
    pub(crate) source: Source,
    /// Print every column and row as JSON
    #[arg(long)]
    pub(crate) json: bool,
}

/// Where a request goes.
#[derive(Args)]
pub(crate) struct Server {
    /// The server [default: that of --data or --config]
    #[arg(long, env = "PANJIKA_URL")]
    pub(crate) url: Option<String>,
    /// A bearer token [default: a national one, made from the keys of --data or --config]
    #[arg(long, env = "PANJIKA_TOKEN", hide_env_values = true)]
    pub(crate) token: Option<String>,
    #[command(flatten)]
    pub(crate) installation: Installation,
}

/// Where an upload goes, and where its result is saved.
#[derive(Args)]
pub(crate) struct Remote {
    #[command(flatten)]
    pub(crate) server: Server,
    /// Where to save the result workbook [default: NAME.result.xlsx, here]
    #[arg(long, value_name = "FILE")]
    pub(crate) out: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Upload {
    #[command(flatten)]
    pub(crate) source: Source,
    /// Report what would happen, and write nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Register unknown schools as provisional
    #[arg(long)]
    pub(crate) register_schools: bool,
    #[command(flatten)]
    pub(crate) remote: Remote,
}

#[derive(Args)]
pub(crate) struct Map {
    /// The upload's id
    pub(crate) upload: uuid::Uuid,
    /// The school that the file is for, where no column says
    #[arg(long, value_name = "CODE")]
    pub(crate) school: Option<SchoolCode>,
    /// The class that the file is for, where no column says
    #[arg(long, value_name = "N", value_parser = class, allow_negative_numbers = true)]
    pub(crate) class: Option<Class>,
    /// The academic year that the roster is for
    #[arg(long, value_name = "2026-27")]
    pub(crate) year: Option<Year>,
    #[command(flatten)]
    pub(crate) mapping: Mapping,
    #[command(flatten)]
    pub(crate) remote: Remote,
}

#[derive(Args)]
pub(crate) struct Undo {
    /// The upload's id
    pub(crate) upload: uuid::Uuid,
    /// Report what would happen, and write nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Try the records that the undo left alone as edited, as after undoing a later upload
    #[arg(long, conflicts_with = "dry_run")]
    pub(crate) again: bool,
    #[command(flatten)]
    pub(crate) server: Server,
}

/// One of an enum's words, as the API spells it.
fn word<T: DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(text.replace('-', "_").into())
}

fn class(text: &str) -> Result<Class, Invalid> {
    text.parse().unwrap_or(0i64).try_into()
}

fn value_answer(text: &str) -> Result<ValueAnswer, &'static str> {
    const FORM: &str = "write it as FIELD:VALUE=MEANING, such as category:BC-1=OBC";
    let (field, rest) = text.split_once(':').ok_or(FORM)?;
    let (value, meaning) = rest.rsplit_once('=').ok_or(FORM)?;
    Ok(ValueAnswer {
        field: field.into(),
        value: value.into(),
        meaning: Some(meaning.to_owned()).filter(|meaning| !meaning.is_empty()),
    })
}

fn column_answer(text: &str) -> Result<ColumnAnswer, &'static str> {
    let (source, field) = text
        .rsplit_once('=')
        .ok_or("write it as COLUMN=FIELD, such as C=date_of_birth")?;
    let (sheet, column) = source
        .rsplit_once('!')
        .map_or((None, source), |(sheet, column)| {
            (Some(sheet.to_owned()), column)
        });
    Ok(ColumnAnswer {
        sheet,
        column: column.to_owned(),
        field: Some(field.to_owned()).filter(|field| !field.is_empty()),
    })
}
