//! Files that people send in place of a spreadsheet, each refused by its name.

use panjika_model::message;

use crate::Unreadable;

#[derive(Clone, Copy)]
pub(super) enum OtherFormat {
    OldExcel,
    Pdf,
    Png,
    Jpeg,
    Gif,
    Tiff,
    Bmp,
    Webp,
    PhoneMedia,
    Gzip,
    Rar,
    SevenZip,
    Rtf,
    Json,
    WebArchive,
    Xml,
    Word,
    Powerpoint,
    AppleNumbers,
    Zip,
    OpenDocument,
    UnknownBinary,
}

impl OtherFormat {
    /// By the file's first bytes.
    pub(super) fn detect(bytes: &[u8]) -> Option<Self> {
        Some(match bytes {
            // The first record of Excel 2, 3 and 4, with its length.
            [0x09, 0 | 2 | 4, 4 | 6 | 8 | 16, 0, _, _, 0x10 | 0x20 | 0x40, 0, ..]
            | [0x09, 4, 6, 0, _, _, 0, 1, ..]
            // That of later versions, which some programs write without the container.
            | [0x09, 8, 6 | 8 | 16, 0, _, _, 5 | 0x10, 0, ..] => Self::OldExcel,
            [b'%', b'P', b'D', b'F', ..] => Self::Pdf,
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xFF, 0xD8, 0xFF, ..] => Self::Jpeg,
            [b'G', b'I', b'F', b'8', ..] => Self::Gif,
            [b'I', b'I', b'*', 0, ..] | [b'M', b'M', 0, b'*', ..] => Self::Tiff,
            [b'B', b'M', _, _, _, _, 0, 0, ..] => Self::Bmp,
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', ..] => Self::Webp,
            [0, _, _, _, b'f', b't', b'y', b'p', ..] => Self::PhoneMedia,
            [0x1F, 0x8B, ..] => Self::Gzip,
            [b'R', b'a', b'r', b'!', ..] => Self::Rar,
            [b'7', b'z', 0xBC, ..] => Self::SevenZip,
            [b'{', b'\\', b'r', b't', b'f', ..] => Self::Rtf,
            _ => return None,
        })
    }

    #[rustfmt::skip]
    pub(super) fn refusal(self) -> Unreadable {
        let message = match self {
            Self::OldExcel => message!(file_is_old_excel, "The file is in the format of Excel 2, 3 or 4, which is too old to be read. Open it in a spreadsheet program and save it again as xlsx."),
            Self::Pdf => message!(file_is_pdf, "The file is a PDF, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Png => message!(file_is_png, "The file is a PNG image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Jpeg => message!(file_is_jpeg, "The file is a JPEG image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Gif => message!(file_is_gif, "The file is a GIF image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Tiff => message!(file_is_tiff, "The file is a TIFF image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Bmp => message!(file_is_bmp, "The file is a BMP image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Webp => message!(file_is_webp, "The file is a WebP image, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::PhoneMedia => message!(file_is_phone_media, "The file is a phone's photo or video, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Gzip => message!(file_is_gzip, "The file is a gzip archive, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Rar => message!(file_is_rar, "The file is a RAR archive, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::SevenZip => message!(file_is_seven_zip, "The file is a 7-Zip archive, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Rtf => message!(file_is_rtf, "The file is an RTF document, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Json => message!(file_is_json, "The file is JSON, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::WebArchive => message!(file_is_web_archive, "The file is a web archive, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Xml => message!(file_is_xml, "The file is an XML document, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Word => message!(file_is_word, "The file is a Word document, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Powerpoint => message!(file_is_powerpoint, "The file is a PowerPoint presentation, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::AppleNumbers => message!(file_is_apple_numbers, "The file is an Apple Numbers document, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::Zip => message!(file_is_zip, "The file is a zip archive, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::OpenDocument => message!(file_is_open_document, "The file is an OpenDocument text or drawing, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
            Self::UnknownBinary => message!(file_is_unknown_binary, "The file is binary data of an unknown kind, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
        };
        Unreadable::new("not_a_spreadsheet", message)
    }
}
