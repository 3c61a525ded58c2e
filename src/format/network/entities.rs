//! The character references in the labels of GML and Pajek files, such as `&ouml;` and `&#246;`.

use quick_xml::escape::{resolve_xml_entity, unescape};

/// HTML's names for the characters from U+00A0 to U+00FF, which GML allows.
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg \
    macr deg plusmn sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest \
    Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml \
    ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig \
    agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml \
    eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";

/// The text with its references spelled out. An `&` that starts none stays as it is.
pub fn resolved(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut whole = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest))) {
            Some((character, rest)) => whole.extend([&character, rest]),
            None => whole.extend(["&", piece]),
        }
    }
    whole
}

fn character(name: &str) -> Option<String> {
    if name.starts_with('#') {
        return unescape(&format!("&{name};")).ok().map(String::from);
    }
    let latin = LATIN_1.split(' ').zip('\u{a0}'..).find(|(known, _)| *known == name);
    latin.map(|(_, character)| character.into()).or(resolve_xml_entity(name).map(String::from))
}

#[cfg(test)]
mod tests {
    #[test]
    fn references_are_resolved_and_a_bare_ampersand_stays() {
        assert_eq!(super::resolved("K&ouml;ln &#x26; R&D; &yuml;&amp;&#223;"), "Köln & R&D; ÿ&ß");
    }
}
