//! Walks through an XML file as a stream. No entity but XML's own is expanded, and nothing that the
//! file names is opened.

use std::borrow::Cow;
use std::fmt::Write;
use std::io::{self, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use quick_xml::XmlVersion;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::format::input::lines::LONGEST_LINE;
use crate::format::input::signature::ascii;
use crate::format::input::source::{Source, read_failure};
use crate::messages::printable;
use crate::{Error, Result};

/// Names have no prefix.
pub enum Tag<'a> {
    Open(&'a str, Attributes<'a>),
    /// With the text since the last tag.
    Close(&'a str, &'a str),
}

#[derive(Clone, Copy)]
pub struct Attributes<'a>(&'a BytesStart<'a>);

impl<'a> Attributes<'a> {
    /// Empty if the attribute is absent.
    pub fn get(self, name: &str) -> Result<Cow<'a, str>> {
        let attribute = self.0.try_get_attribute(name).map_err(malformed)?;
        let value = attribute.map(|attribute| attribute.normalized_value(XmlVersion::Implicit1_0));
        value.unwrap_or(Ok("".into())).map_err(malformed)
    }
}

fn malformed(cause: impl ToString) -> Error {
    let cause: String = printable(&cause.to_string()).chars().take(200).collect();
    Error::invalid(format!(
        "this XML cannot be read ({cause}); mend it, and spell out any entity of its own"
    ))
}

/// The errors of `visit` get the file and the line.
pub fn walk(source: Source, visit: &mut dyn FnMut(Tag<'_>) -> Result<()>) -> Result<()> {
    let (path, head) = (source.path.clone(), ascii(&source.head));
    let label = head.split_once("?>").and_then(|(declaration, _)| {
        declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
    });
    let encoding = label.and_then(|label| Encoding::for_label(label.as_bytes()));
    let text = DecodeReaderBytesBuilder::new()
        .encoding(encoding.filter(|&named| named.is_ascii_compatible() && named != UTF_8))
        .utf8_passthru(true)
        .bom_override(true)
        .build(source.into_reader());
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(text).take(LONGEST_LINE as u64));
    reader.config_mut().expand_empty_elements = true;
    let (mut buffer, mut content, mut depth) = (Vec::new(), String::new(), 0_u64);
    let mut line = 1;
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        let is_tag = matches!(event, Ok(Event::Start(_) | Event::End(_)));
        let result = match event {
            _ if reader.get_ref().limit() == 0 => Err(Error::invalid(
                "there are more than 64 MiB between two tags; leave that data out",
            )),
            Ok(Event::Start(tag)) => {
                depth += 1;
                visit(Tag::Open(tag.local_name().as_ref(), Attributes(&tag)))
            }
            Ok(Event::End(tag)) => {
                depth = depth.saturating_sub(1);
                visit(Tag::Close(tag.local_name().as_ref(), &content))
            }
            Ok(Event::Text(text)) => content.write_str(&text).map_err(malformed),
            Ok(Event::CData(text)) => content.write_str(&text).map_err(malformed),
            Ok(Event::GeneralRef(name)) => unescape(&format!("&{};", &*name))
                .map(|text| content.push_str(&text))
                .map_err(malformed),
            Ok(Event::Eof) if depth == 0 => return Ok(()),
            Ok(Event::Eof) => {
                Err(Error::invalid("the file ends before its last tag; copy it again"))
            }
            Ok(_) => Ok(()),
            Err(quick_xml::Error::Io(error)) => {
                Err(read_failure(&path)(io::Error::new(error.kind(), error.to_string())))
            }
            Err(error) => Err(malformed(error)),
        };
        line += buffer.iter().filter(|&&byte| byte == b'\n').count() as u64;
        result.map_err(|error| error.at_line(&path, Some(line)))?;
        if is_tag {
            content.clear();
            reader.get_mut().set_limit(LONGEST_LINE as u64);
        }
    }
}
