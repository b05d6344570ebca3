//! The steps of loading that are done, one on each line of a file, so that a later run can go on.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use panjika_infra::realistic::School;
use panjika_model::Year;

use super::children_of;

pub(super) struct Journal {
    file: File,
    done: RefCell<HashSet<String>>,
}

impl Journal {
    /// Refuses a folder that holds anything but the same state.
    pub(super) fn open(folder: &Path, schools: &[School]) -> Self {
        let path = folder.join("journal.txt");
        let heading = format!(
            "{} schools with {} children in {}",
            schools.len(),
            children_of(schools),
            Year::current()
        );
        std::fs::create_dir_all(folder).unwrap();
        if folder.read_dir().unwrap().next().is_none() {
            std::fs::write(&path, format!("{heading}\n")).unwrap();
        }
        let text = std::fs::read_to_string(&path).unwrap_or_default();
        assert!(
            text.lines().next() == Some(&heading),
            "{} is not the data of {heading}. Give the school list and divisor that loaded it, or an empty folder",
            folder.display()
        );
        Self {
            file: File::options().append(true).open(path).unwrap(),
            done: RefCell::new(text.lines().map(String::from).collect()),
        }
    }

    pub(super) fn has(&self, step: &str) -> bool {
        self.done.borrow().contains(step)
    }

    /// Does `work` unless an earlier run has. Work that was cut short is done again.
    pub(super) async fn once<T>(&self, step: String, work: impl Future<Output = T>) -> Option<T> {
        if self.has(&step) {
            return None;
        }
        let result = work.await;
        (&self.file)
            .write_all(format!("{step}\n").as_bytes())
            .unwrap();
        self.done.borrow_mut().insert(step);
        Some(result)
    }
}
