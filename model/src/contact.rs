//! An address or an email address. Neither ever prints or serialises whole.

use std::fmt;

use crate::{Invalid, text};

#[derive(Clone, PartialEq, Eq)]
pub struct Contact(Box<str>);

impl Contact {
    /// What is shown in its place. Sent back, it means "as it is".
    pub const MASK: &str = "XXXXXXXX";

    /// The whole text, for encryption and for a caller who may see it.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// For text that was checked before it was sealed.
    pub fn unsealed(text: &str) -> Self {
        Self(text.into())
    }

    pub fn address(typed: &str) -> Result<Self, Invalid> {
        let address = Self::unmasked(typed)?;
        if !address.chars().any(char::is_alphabetic) || address.chars().count() > 300 {
            return Err(Invalid::new(
                "not_an_address",
                "is not an address. Write the house, the street and the place, in at most 300 characters.",
            ));
        }
        Ok(Self(address.into()))
    }

    pub fn email(typed: &str) -> Result<Self, Invalid> {
        let email = Self::unmasked(typed)?;
        let has_domain = email.rsplit('@').next().is_some_and(|at| at.contains('.'));
        if !has_domain || email.contains(' ') || !email_address::EmailAddress::is_valid(&email) {
            return Err(Invalid::new(
                "not_a_contact_email",
                "is not an email address. Write one address, as name@example.org.",
            ));
        }
        Ok(Self(email.into()))
    }

    /// Text that was added to a mask would replace the value that the mask stood for.
    fn unmasked(typed: &str) -> Result<String, Invalid> {
        if typed.contains(&Self::MASK[..5]) {
            return Err(Invalid::new(
                "partly_masked",
                "is partly hidden. Remove the X's, and write all of it.",
            ));
        }
        Ok(text::tidy(typed))
    }
}

impl fmt::Debug for Contact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::MASK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_contact_is_checked_and_prints_masked() {
        let address = Contact::address(" 12, North\nStreet ").unwrap();
        assert_eq!(address.expose(), "12, North Street");
        assert_eq!(format!("{address:?}"), Contact::MASK);
        assert!(Contact::address("XXXXXXXX, Ward 5").is_err());
        assert!(Contact::email("a.b@example.invalid").is_ok());
        for bad in ["a@example", "a b@example.org", "a@x.org, b@x.org", "9000"] {
            assert!(Contact::email(bad).is_err(), "{bad}");
        }
    }
}
