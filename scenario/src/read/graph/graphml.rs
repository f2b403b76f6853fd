//! GraphML. Nested graphs are flattened and ports are ignored. No DTD is read, so the only
//! entities are XML's own.

use quick_xml::{
    Reader,
    escape::unescape,
    events::{BytesStart, Event},
};
use rustc_hash::FxHashMap;

use super::{Attribute, Element, Field, Graph, MAX_DEPTH, check_marks, too_deep};
use crate::{
    Error,
    read::{
        build::{self, Builder},
        notes::Notes,
    },
    text::{self, quoted},
};

/// The most `<key>` declarations in a file.
const MAX_KEYS: usize = 100_000;

/// An element whose end has not come yet.
enum Open {
    Graph,
    Node(Element),
    Edge(Element),
    /// With what it declares and the kind of element that it is for.
    Key(Option<Attribute>, String),
    /// `<default>`, with its text so far.
    Default(String),
    /// `<data>` or yEd's `<NodeLabel>`, with its text so far.
    Value(Attribute, String),
    Other,
    /// One whose whole content is passed over.
    Skipped,
}

#[derive(Default)]
struct Parser {
    graph: Graph,
    graphs: usize,
    keys: FxHashMap<String, Option<Attribute>>,
    node_defaults: Vec<(Attribute, String)>,
    edge_defaults: Vec<(Attribute, String)>,
    open: Vec<Open>,
}

pub(in crate::read) fn recognizes(text: &str) -> bool {
    let text = text.trim_start();
    ["<?xml", "<!", "<graph"].iter().any(|start| text.starts_with(start))
}

pub(in crate::read) fn read(text: &str, network: &mut Builder<'_>) -> Result<(), Error> {
    check_marks(text, "<node ", build::check_nodes)?;
    check_marks(text, "<edge ", build::check_links)?;
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut parser = Parser::default();
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.len());
        line += text::line_at(&text.as_bytes()[counted..], position - counted) - 1;
        counted = position;
        let step = match reader.read_event() {
            Ok(Event::Eof) if parser.open.is_empty() => break,
            Ok(Event::Eof) => Err(Error::new("the file is cut short: an element is never closed")),
            Ok(event) => parser.handle(event, line, &mut network.notes),
            Err(cause) => Err(malformed(cause)),
        };
        step.map_err(|error| error.at_line(line))?;
    }
    parser.graph.resolve(network)
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("malformed XML: {cause}"))
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Result<String, Error> {
    // The check for repeated attributes takes time quadratic in their number.
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.map_err(malformed)?;
        if attribute.key.as_ref() == name.as_bytes() {
            return Ok(attribute.unescape_value().map_err(malformed)?.into_owned());
        }
    }
    Ok(String::new())
}

impl Parser {
    fn handle(&mut self, event: Event<'_>, line: usize, notes: &mut Notes) -> Result<(), Error> {
        match (event, self.open.last_mut()) {
            (Event::Start(tag), _) => {
                if self.open.len() == MAX_DEPTH {
                    return Err(too_deep());
                }
                let opened = self.start(&tag, line, notes)?;
                self.open.push(opened);
            }
            (Event::End(_), _) => self.end()?,
            (event, Some(Open::Value(_, text) | Open::Default(text))) => match event {
                Event::Text(part) => text.push_str(&part.decode().map_err(malformed)?),
                Event::CData(part) => text.push_str(&part.decode().map_err(malformed)?),
                Event::GeneralRef(name) => {
                    let reference = format!("&{};", name.decode().map_err(malformed)?);
                    text.push_str(&unescape(&reference).map_err(malformed)?);
                }
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn start(
        &mut self,
        tag: &BytesStart<'_>,
        line: usize,
        notes: &mut Notes,
    ) -> Result<Open, Error> {
        let element = |defaults: &[(Attribute, String)], fields: &[(Field, &str)]| {
            let mut element = Element::at(line);
            defaults.iter().for_each(|(attribute, value)| element.set(attribute, value));
            for &(field, name) in fields {
                element.set(&field.into(), &attribute(tag, name)?);
            }
            Ok::<_, Error>(element)
        };
        Ok(match (tag.local_name().as_ref(), self.open.last()) {
            (_, Some(Open::Skipped)) => Open::Skipped,
            (b"graphml", _) => Open::Other,
            (b"graph", _) => {
                if self.open.len() <= 1 {
                    self.graphs += 1;
                    if self.graphs > 1 {
                        notes.count_line("graphs after the first, which were skipped", line);
                        return Ok(Open::Skipped);
                    }
                    let directed = attribute(tag, "edgedefault")? == "directed";
                    self.graph.whole.set(&Field::Directed.into(), &directed.to_string());
                }
                Open::Graph
            }
            (root, None) => {
                let root = quoted(&String::from_utf8_lossy(root));
                return Err(Error::new(format!("this XML is not GraphML: its root is {root}")));
            }
            (b"key", _) => self.key(tag)?,
            (b"default", Some(Open::Key(..))) => Open::Default(String::new()),
            (b"node", Some(Open::Graph)) => {
                Open::Node(element(&self.node_defaults, &[(Field::Id, "id")])?)
            }
            (b"edge", Some(Open::Graph)) => {
                let fields = [
                    (Field::Source, "source"),
                    (Field::Target, "target"),
                    (Field::Directed, "directed"),
                ];
                Open::Edge(element(&self.edge_defaults, &fields)?)
            }
            (b"hyperedge", _) => {
                return Err(Error::new("a <hyperedge> is not a link; join its ends to a node"));
            }
            (b"data", _) => {
                let key = attribute(tag, "key")?;
                // Files written by hand often use an attribute's name as an undeclared key.
                let declared = self.keys.get(&key).cloned();
                let meaning = declared.unwrap_or_else(|| self.meaning(&key));
                meaning.map_or(Open::Other, |meaning| Open::Value(meaning, String::new()))
            }
            (b"NodeLabel", _) => Open::Value(Field::Label.into(), String::new()),
            _ => Open::Other,
        })
    }

    /// Ids and ends come from XML attributes alone; the Zoo also has data called `id`.
    fn meaning(&mut self, name: &str) -> Option<Attribute> {
        let structural = [Field::Id, Field::Source, Field::Target];
        self.graph.attribute(name).filter(|meaning| !structural.contains(&meaning.field))
    }

    fn key(&mut self, tag: &BytesStart<'_>) -> Result<Open, Error> {
        if self.keys.len() == MAX_KEYS {
            return Err(Error::new(format!("more than the limit of {MAX_KEYS} keys")));
        }
        let (id, name) = (attribute(tag, "id")?, attribute(tag, "attr.name")?);
        let meaning = self.meaning(if name.is_empty() { &id } else { &name });
        self.keys.insert(id, meaning.clone());
        Ok(Open::Key(meaning, attribute(tag, "for")?))
    }

    fn end(&mut self) -> Result<(), Error> {
        match (self.open.pop(), self.open.last()) {
            (Some(Open::Node(node)), _) => self.graph.add_node(node)?,
            (Some(Open::Edge(edge)), _) => self.graph.add_edge(edge)?,
            (Some(Open::Value(meaning, text)), _) => {
                let owner = self.open.iter_mut().rev().find_map(|open| match open {
                    Open::Node(element) | Open::Edge(element) => Some(element),
                    _ => None,
                });
                owner.unwrap_or(&mut self.graph.whole).set(&meaning, &text);
            }
            (Some(Open::Default(text)), Some(Open::Key(Some(meaning), domain))) => {
                // Every element gets a copy.
                if text.trim().len() > 100 {
                    return Err(Error::new("a default is longer than the limit of 100 bytes"));
                }
                for (kind, defaults) in
                    [("node", &mut self.node_defaults), ("edge", &mut self.edge_defaults)]
                {
                    if [kind, "all", ""].contains(&domain.as_str()) {
                        defaults.retain(|(other, _)| other.field != meaning.field);
                        defaults.push((meaning.clone(), text.trim().to_owned()));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}
