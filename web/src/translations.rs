//! The portal's translations. A language is one Fluent file in `locales/`, named by its code.

use fluent_bundle::concurrent::FluentBundle;
use fluent_bundle::{FluentArgs, FluentResource};
use rust_embed::RustEmbed;

pub(crate) const DEFAULT: &str = "en";

#[derive(RustEmbed)]
#[folder = "locales"]
struct Locales;

pub(crate) struct Translations {
    pub(crate) code: String,
    bundle: FluentBundle<FluentResource>,
}

fn source(code: &str) -> String {
    Locales::get(&format!("{code}.ftl"))
        .map(|file| String::from_utf8_lossy(&file.data).into())
        .unwrap_or_default()
}

pub(crate) fn languages() -> impl Iterator<Item = Translations> {
    Locales::iter().filter_map(|name| Some(Translations::new(name.strip_suffix(".ftl")?)))
}

impl Translations {
    /// Whatever the language's file lacks is in English.
    fn new(code: &str) -> Self {
        let mut bundle = FluentBundle::new_concurrent(code.parse().into_iter().collect());
        bundle.set_use_isolating(false);
        for code in [DEFAULT, code] {
            bundle.add_resource_overriding(
                FluentResource::try_new(source(code)).unwrap_or_else(|(readable, _)| readable),
            );
        }
        Self {
            code: code.into(),
            bundle,
        }
    }

    pub(crate) fn get(&self, key: &str, arguments: &FluentArgs<'_>) -> Option<String> {
        let pattern = self.bundle.get_message(key)?.value()?;
        Some(
            self.bundle
                .format_pattern(pattern, Some(arguments), &mut Vec::new())
                .into(),
        )
    }
}

#[cfg(test)]
mod tests;
