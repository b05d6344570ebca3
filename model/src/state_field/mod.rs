//! The fields that a state defines for itself, while the register runs.
//!
//! Such a field's name starts with its state's code, as `tn_bus_route` does. So it can never clash
//! with a later built-in field, and whose it is can be told from a stored value alone.

mod definition;
mod values;

use std::collections::HashMap;
use std::sync::{LazyLock, RwLock};

use crate::{Field, State, Values};

pub use definition::{
    FieldKind, MAX_ACTIVE, MAX_DEFINED, MAX_VALUES, StateField, StateFieldChange, ValueType,
};
pub use values::StateValues;

/// The state whose field has this name. `None` for a built-in one.
pub fn state_of(name: &str) -> Option<State> {
    let [first, second, b'_', _, ..] = *name.as_bytes() else {
        return None;
    };
    let code = [first, second].map(|letter| letter.wrapping_sub(b'a' - b'A'));
    State::all().find(|state| state.as_str().as_bytes() == code)
}

/// Ends the name of a school's yearly field, so that a profile can be kept by year with no definition at hand.
const YEARLY_SUFFIX: &str = "_yearly";

pub(crate) fn is_yearly_of_school(name: &str) -> bool {
    name.ends_with(YEARLY_SUFFIX) && state_of(name).is_some()
}

/// Drops the values of fields that are another state's than this one.
pub fn keep_own(values: &mut Values, state: State) {
    values.retain(|name, _| state_of(name).is_none_or(|owner| owner == state));
}

/// A catalogue entry lives as long as the process. Each version of a definition is made once.
fn interned(key: &str, make: impl FnOnce() -> Field) -> &'static Field {
    static FIELDS: LazyLock<RwLock<HashMap<String, &Field>>> = LazyLock::new(RwLock::default);
    if let Some(field) = FIELDS.read().expect("never poisoned").get(key) {
        return field;
    }
    let mut fields = FIELDS.write().expect("never poisoned");
    let entry = fields.entry(key.into());
    entry.or_insert_with(|| Box::leak(Box::new(make())))
}

fn leaked(text: &str) -> &'static str {
    text.to_owned().leak()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalogue::{ALL, STUDENT};

    #[test]
    fn no_built_in_name_could_be_a_states() {
        for field in ALL.into_iter().flatten().chain(STUDENT) {
            assert_eq!(state_of(field.name), None, "{}", field.name);
        }
        assert_eq!(state_of("tn_house"), "TN".parse().ok());
        assert_eq!(["TN_house", "tn_", "zz_house"].map(state_of), [None; 3]);
    }
}
