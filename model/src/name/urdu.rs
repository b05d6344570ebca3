//! Urdu in Latin letters. Short vowels are not written, so the result has only the long ones.

pub(super) fn romanise(plain: &str) -> Option<String> {
    let letters: Vec<char> = plain.chars().filter_map(base_letter).collect();
    let mut roman = String::with_capacity(plain.len());
    for (at, &letter) in letters.iter().enumerate() {
        let next = letters.get(at + 1).copied();
        let first = at == 0;
        let after_vowel = roman.ends_with(['a', 'i', 'u']);
        roman.push_str(match letter {
            // At the start of a word these only carry the vowel that follows.
            'ا' | 'ع' if first && matches!(next, Some('و' | 'ی')) => "",
            'ا' | 'آ' | 'ع' => "a",
            'و' if first || after_vowel || matches!(next, Some('ا' | 'ی')) => "v",
            'و' => "u",
            'ی' if first || next == Some('ا') => "y",
            'ہ' if next.is_none() && !after_vowel => "a",
            _ => sound(letter)?,
        });
    }
    Some(roman)
}

/// Maps the forms that an Arabic keyboard gives to the Urdu ones, and drops the optional marks.
fn base_letter(c: char) -> Option<char> {
    match c {
        '\u{610}'..='\u{61A}' | '\u{64B}'..='\u{65F}' | '\u{670}' | 'ء' => None,
        'أ' | 'إ' => Some('ا'),
        'ؤ' => Some('و'),
        'ي' | 'ى' => Some('ی'),
        'ه' | 'ة' | 'ۃ' | 'ۂ' => Some('ہ'),
        'ك' => Some('ک'),
        _ => Some(c),
    }
}

fn sound(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ب' => "b",
        'پ' => "p",
        'ت' | 'ٹ' | 'ط' => "t",
        'ث' | 'س' | 'ص' => "s",
        'ج' => "j",
        'چ' => "ch",
        'ح' | 'ہ' | 'ھ' => "h",
        'خ' => "kh",
        'د' | 'ڈ' => "d",
        'ذ' | 'ز' | 'ژ' | 'ض' | 'ظ' => "z",
        'ر' | 'ڑ' => "r",
        'ش' => "sh",
        'غ' => "gh",
        'ف' => "f",
        'ق' | 'ک' => "k",
        'گ' => "g",
        'ل' => "l",
        'م' => "m",
        'ن' | 'ں' => "n",
        'ی' | 'ئ' => "i",
        'ے' | 'ۓ' => "e",
        _ => return None,
    })
}
