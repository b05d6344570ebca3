//! The Secure QR of an Aadhaar card: a decimal number whose bytes are gzip, holding fields parted
//! by 0xFF, a photo and a signature.

use std::io::Read;

use chrono::NaiveDate;
use flate2::read::GzDecoder;
use num_bigint::BigUint;

/// A QR code holds 7,089 digits at most.
const MAX_DIGITS: usize = 8000;
const MAX_BYTES: u64 = 64 * 1024;
const SIGNATURE_BYTES: usize = 256;

pub(crate) struct SecureQr(Vec<u8>);

/// What is compared with a record. The address and the photo are never read.
pub(crate) struct Holder {
    pub(crate) last_four: u16,
    /// The day in India on which the code was made, if it says.
    pub(crate) signed_on: Option<NaiveDate>,
    pub(crate) name: String,
    pub(crate) born: String,
    pub(crate) gender: String,
}

impl SecureQr {
    pub(crate) fn unpack(scanned: &str) -> Option<Self> {
        let digits: Vec<u8> = scanned
            .bytes()
            .filter(|byte| !byte.is_ascii_whitespace())
            .collect();
        if digits.len() > MAX_DIGITS || !digits.iter().all(u8::is_ascii_digit) {
            return None;
        }
        let packed = BigUint::parse_bytes(&digits, 10)?.to_bytes_be();
        let mut bytes = Vec::new();
        let read = GzDecoder::new(&packed[..])
            .take(MAX_BYTES)
            .read_to_end(&mut bytes)
            .ok()?;
        (SIGNATURE_BYTES < read && (read as u64) < MAX_BYTES).then_some(Self(bytes))
    }

    /// What is signed, and the signature.
    pub(crate) fn parts(&self) -> (&[u8], &[u8]) {
        self.0.split_at(self.0.len() - SIGNATURE_BYTES)
    }

    pub(crate) fn holder(&self) -> Option<Holder> {
        // The text is ISO 8859-1, whose bytes are the first 256 characters.
        let fields = self.parts().0.split(|byte| *byte == 0xFF);
        let mut fields =
            fields.map(|field| field.iter().copied().map(char::from).collect::<String>());
        if fields.next()?.starts_with('V') {
            let _contact_flag = fields.next()?;
        }
        // The number's last four digits, and then a time that starts with its year, month and day.
        let reference = fields.next()?;
        let day = |digits| NaiveDate::parse_from_str(digits, "%Y%m%d").ok();
        Some(Holder {
            last_four: reference.get(..4)?.parse().ok()?,
            signed_on: reference.get(4..12).and_then(day),
            name: fields.next()?,
            born: fields.next()?,
            gender: fields.next()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn pack(bytes: &[u8]) -> String {
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        zipped.write_all(bytes).unwrap();
        BigUint::from_bytes_be(&zipped.finish().unwrap()).to_string()
    }

    #[test]
    fn the_version_is_optional() {
        for version in [&b""[..], b"V2\xFF", b"V4\xFF"] {
            let bytes = [
                version,
                b"3\xFF0042201903\xFFRen\xE9e Rao\xFF03-04-2015\xFFF\xFF",
                &[0xFF; 300],
            ]
            .concat();
            let holder = SecureQr::unpack(&pack(&bytes)).unwrap().holder().unwrap();
            assert_eq!(
                (
                    holder.last_four,
                    &*holder.name,
                    &*holder.born,
                    &*holder.gender
                ),
                (42, "Renée Rao", "03-04-2015", "F")
            );
        }
    }

    #[test]
    fn a_code_that_unpacks_to_too_much_or_too_little_is_refused() {
        for length in [0, 256, 2_000_000] {
            assert!(SecureQr::unpack(&pack(&vec![0; length])).is_none());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..Default::default() })]

        #[test]
        fn any_bytes_unpack_to_themselves(bytes in proptest::collection::vec(prop_oneof![Just(0xFF), any::<u8>()], 257..600)) {
            let code = SecureQr::unpack(&pack(&bytes)).unwrap();
            prop_assert_eq!(&[code.parts().0, code.parts().1].concat(), &bytes);
            prop_assert!(code.holder().is_none_or(|holder| holder.last_four < 10_000));
        }
    }
}
