//! `panel-timing` and `display-timings` in devicetree source, as it stands in a kernel tree before preprocessing.

use std::collections::BTreeMap;

use super::{mode, Description, Timing, NOT_PROGRESSIVE};
use crate::error::{Context, Result};

const DEEPEST: usize = 64;
const LENGTHS: [[&str; 4]; 2] =
    [["hactive", "hfront-porch", "hsync-len", "hback-porch"], ["vactive", "vfront-porch", "vsync-len", "vback-porch"]];

#[derive(Debug, Default)]
struct Node<'a> {
    /// Its labels and name.
    names: Vec<&'a str>,
    parent: usize,
    properties: BTreeMap<&'a str, &'a str>,
}

type Macros<'a> = BTreeMap<&'a str, &'a str>;

fn without_comments(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some(at) = text.find(['/', '"']) {
        let (before, rest) = text.split_at(at);
        let length = |skip: usize, end: &str| rest[skip..].find(end).map_or(rest.len(), |at| skip + at + end.len());
        let (length, replacement) = match rest.as_bytes() {
            [b'/', b'*', ..] => (length(2, "*/"), Some(" ")),
            [b'/', b'/', ..] => (length(2, "\n"), Some("\n")),
            [b'"', ..] => (length(1, "\""), None),
            _ => (1, None),
        };
        plain.extend([before, replacement.unwrap_or(&rest[..length])]);
        text = &rest[length..];
    }
    plain + text
}

/// The first node stands for the file itself, so that bare properties are read too.
fn nodes(source: &str) -> Vec<Node<'_>> {
    let (mut nodes, mut current) = (vec![Node::default()], 0);
    for piece in source.split_inclusive(['{', '}', ';']) {
        if let Some(head) = piece.strip_suffix('{') {
            nodes.push(Node { names: head.split(':').map(str::trim).collect(), parent: current, ..Node::default() });
            current = nodes.len() - 1;
        } else if piece.ends_with('}') {
            current = nodes[current].parent;
        } else {
            let property = piece.trim_end_matches(';');
            let (name, value) = property.split_once('=').unwrap_or((property, ""));
            nodes[current].properties.insert(name.split_whitespace().next_back().unwrap_or_default(), value.trim());
        }
    }
    nodes
}

/// Reads integer expressions with the four operations, brackets and simple macros.
struct Cells<'a> {
    rest: &'a str,
    macros: &'a Macros<'a>,
    /// Shared with the macros' own readers, so that no file can make the work explode.
    steps: &'a std::cell::Cell<usize>,
}

impl Cells<'_> {
    fn eat(&mut self, symbols: &[char]) -> Option<char> {
        let symbol = self.rest.trim_start().chars().next().filter(|symbol| symbols.contains(symbol))?;
        self.rest = &self.rest.trim_start()[1..];
        Some(symbol)
    }

    fn operations(&mut self, levels: &[[char; 2]]) -> Option<u64> {
        let Some((symbols, tighter)) = levels.split_first() else { return self.cell() };
        let mut value = self.operations(tighter)?;
        while let Some(symbol) = self.eat(symbols) {
            let operation = match symbol {
                '+' => u64::checked_add,
                '-' => u64::checked_sub,
                '*' => u64::checked_mul,
                _ => u64::checked_div,
            };
            value = operation(value, self.operations(tighter)?)?;
        }
        Some(value)
    }

    fn cell(&mut self) -> Option<u64> {
        const LEVELS: &[[char; 2]] = &[['+', '-'], ['*', '/']];
        self.steps.set(self.steps.get().checked_sub(1)?);
        if self.eat(&['(']).is_some() {
            return self.operations(LEVELS).filter(|_| self.eat(&[')']).is_some());
        }
        let rest = self.rest.trim_start();
        let (word, rest) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len()));
        self.rest = rest;
        if let Some(body) = self.macros.get(word) {
            return Cells { rest: body, ..*self }.operations(LEVELS);
        }
        let digits = word.trim_end_matches(['u', 'l']);
        match (digits.strip_prefix("0x"), digits.strip_prefix('0')) {
            (Some(hex), _) => u64::from_str_radix(hex, 16).ok(),
            (None, Some(_)) => u64::from_str_radix(digits, 8).ok(),
            (None, None) => digits.parse().ok(),
        }
    }
}

/// A property's least, typical and most.
fn triplet(node: &Node, name: &str, macros: &Macros) -> Result<[u64; 3]> {
    let value = node.properties.get(name).ok_or_else(|| error!("{name} is missing; add it"))?;
    let list = value.replace(['<', '>', ','], " ");
    let mut cells = Cells { rest: &list, macros, steps: &DEEPEST.into() };
    let numbers: Option<Vec<u64>> =
        std::iter::from_fn(|| (!cells.rest.trim().is_empty()).then(|| cells.cell())).collect();
    match numbers.as_deref() {
        Some(&[only]) => Ok([only; 3]),
        Some(&[min, typ, max]) if min <= typ && typ <= max => Ok([min, typ, max]),
        _ => bail!("{name} = {:.40} is not a number, or three in rising order; write it out in figures", value),
    }
}

fn timing(node: &Node, macros: &Macros) -> Result<Timing> {
    if ["interlaced", "doublescan"].iter().any(|flag| node.properties.contains_key(flag)) {
        bail!("{NOT_PROGRESSIVE}");
    }
    let clock = triplet(node, "clock-frequency", macros)?;
    let lengths = LENGTHS.as_flattened().iter().map(|name| triplet(node, name, macros)).collect::<Result<Vec<_>>>()?;
    // The picture itself has one size, whatever the porches do.
    let pick = |which: usize| {
        let length = |index: usize| lengths[index][if index % 4 == 0 { 1 } else { which }];
        mode(clock[which] as f64 / 1e3, [[0, 1, 2, 3].map(length), [4, 5, 6, 7].map(length)])
    };
    Ok(Timing {
        name: node.names.last().copied().unwrap_or("timing").into(),
        typical: pick(1)?,
        extremes: Some([pick(0)?, pick(2)?]),
    })
}

pub fn read(text: &str) -> Result<Description> {
    let text = without_comments(text);
    let is_directive = |line: &&str| {
        let word = line.trim_start().strip_prefix('#').and_then(|rest| rest.split_whitespace().next());
        word.is_some_and(|word| {
            ["include", "define", "undef", "if", "ifdef", "ifndef", "elif", "else", "endif"].contains(&word)
        })
    };
    let definitions =
        text.lines().filter_map(|line| line.trim().strip_prefix("#define")?.trim().split_once(char::is_whitespace));
    let macros: Macros = definitions.collect();
    // A path reference, as in &{/}, has braces that open no node.
    let source = text.lines().filter(|line| !is_directive(line)).collect::<Vec<_>>().join("\n");
    let mut parts = source.split("&{");
    let source: String =
        parts.next().into_iter().map(String::from).chain(parts.map(|part| part.replacen('}', "", 1))).collect();
    let nodes = nodes(&source);

    let mut found: Vec<&Node> = nodes.iter().filter(|node| node.properties.contains_key("hactive")).collect();
    let is_native = |node: &Node| {
        let native =
            nodes[node.parent].properties.get("native-mode").map(|value| value.trim_matches(['<', '&', '>', ' ']));
        native.is_some_and(|label| node.names.contains(&label))
    };
    found.sort_by_key(|node| !is_native(node));
    let timings = found.iter().map(|node| timing(node, &macros).context(node.names.last().unwrap_or(&"the timing")));
    let timings = timings.collect::<Result<_>>()?;

    // The panel's own node is the timing's parent, or with display-timings its grandparent.
    let parent = found.first().map_or(0, |node| node.parent);
    let is_list = nodes[parent].names.last().is_some_and(|name| name.contains("display-timings"));
    let owner = if is_list { nodes[parent].parent } else { parent };
    let panel = &nodes[owner];
    let string = |name| panel.properties.get(name).and_then(|value| value.split('"').nth(1));
    let number = |name| triplet(panel, name, &macros).ok().and_then(|values| u32::try_from(values[1]).ok());
    let format = string("data-mapping").and_then(|mapping| {
        let (mapping, bits) = mapping.split_once('-')?;
        Some((mapping.parse().ok()?, bits.parse::<u8>().ok().filter(|bits| [18, 24, 30].contains(bits))? / 3))
    });
    let has_odd_port = nodes
        .iter()
        .any(|node| node.properties.contains_key("dual-lvds-odd-pixels") && nodes[node.parent].parent == owner);
    Ok(Description {
        timings,
        name: string("compatible").and_then(|compatible| Some(compatible.split_once(',')?.1.into())),
        size_mm: number("width-mm").zip(number("height-mm")).map(Into::into),
        links: has_odd_port.then_some(2),
        format,
        colours: None,
    })
}
