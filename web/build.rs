/// So that a file which is only added, such as a new language, is embedded too.
fn main() {
    for folder in ["locales", "static", "templates"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
