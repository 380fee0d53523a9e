//! Parses R's serialization format in its XDR form, versions 2 and 3 (R Internals, section 1.8).
//! Only the types that hold data are supported.

use std::io::Read;

use crate::formats::common::{ReadError, ReadLimits};

const DEEPEST: usize = 64;
const NA_INTEGER: i32 = i32::MIN;

#[derive(Default)]
pub struct Object {
    pub value: Value,
    pub attributes: Vec<(String, Object)>,
}

#[derive(Default)]
pub enum Value {
    /// R's NULL, and any object that holds no data.
    #[default]
    Null,
    /// Logical, integer or double. NA is NaN.
    Numbers(Vec<f64>),
    /// A character vector, in which NA becomes the empty string. A symbol is a vector of one
    /// string.
    Texts(Vec<String>),
    List(Vec<Object>),
    /// A pairlist, with its tags.
    Pairs(Vec<(String, Object)>),
}

impl Object {
    pub fn attribute(&self, name: &str) -> Option<&Self> {
        self.attributes.iter().find(|(found, _)| found == name).map(|(_, object)| object)
    }

    pub fn numbers(&self) -> &[f64] {
        if let Value::Numbers(numbers) = &self.value { numbers } else { &[] }
    }

    pub fn texts(&self) -> &[String] {
        if let Value::Texts(texts) = &self.value { texts } else { &[] }
    }

    pub fn items(&self) -> Vec<&Self> {
        match &self.value {
            Value::List(items) => items.iter().collect(),
            Value::Pairs(pairs) => pairs.iter().map(|(_, item)| item).collect(),
            _ => Vec::new(),
        }
    }

    pub fn class(&self) -> &[String] {
        self.attribute("class").map_or(&[], Self::texts)
    }
}

pub fn parse(source: &mut dyn Read, limits: &ReadLimits) -> Result<Object, ReadError> {
    let mut parser = Parser { source, limits, references: Vec::new(), spent: 0 };
    if parser.bytes(2)? != b"X\n" {
        return Err(ReadError::malformed(
            "this is not R's binary format; write it with saveRDS, without ascii = TRUE",
        ));
    }
    let [version, _writer, _oldest_reader] = [parser.int()?, parser.int()?, parser.int()?];
    if version == 3 {
        let encoding = parser.length()?;
        parser.bytes(encoding)?;
    }
    parser.object(0)
}

struct Parser<'a> {
    source: &'a mut dyn Read,
    limits: &'a ReadLimits,
    /// R's table of objects that later ones may refer back to. A symbol's entry is its name, and
    /// any other object's is empty.
    references: Vec<String>,
    /// The bytes that compact sequences and repeated symbols have expanded to.
    spent: u64,
}

fn damaged() -> ReadError {
    ReadError::malformed("the R file is damaged")
}

impl Parser<'_> {
    fn int(&mut self) -> Result<i32, ReadError> {
        let mut bytes = [0; 4];
        self.source.read_exact(&mut bytes)?;
        Ok(i32::from_be_bytes(bytes))
    }

    fn length(&mut self) -> Result<u64, ReadError> {
        match self.int()? {
            -1 => Ok(u64::from(self.int()? as u32) << 32 | u64::from(self.int()? as u32)),
            length => length.try_into().map_err(|_| damaged()),
        }
    }

    /// Reads `count` bytes. Memory grows as they are read, so that a false count cannot cause a
    /// huge allocation.
    fn bytes(&mut self, count: u64) -> Result<Vec<u8>, ReadError> {
        let mut bytes = Vec::new();
        match self.source.take(count).read_to_end(&mut bytes)? as u64 == count {
            true => Ok(bytes),
            false => Err(ReadError::malformed("the file is cut short")),
        }
    }

    fn numbers<const SIZE: usize>(
        &mut self,
        decode: fn([u8; SIZE]) -> f64,
    ) -> Result<Value, ReadError> {
        let (mut left, mut numbers) = (self.length()?, Vec::new());
        while let batch @ 1.. = left.min(8192) {
            numbers.extend(
                self.bytes(batch * SIZE as u64)?.as_chunks().0.iter().map(|&bytes| decode(bytes)),
            );
            left -= batch;
        }
        Ok(Value::Numbers(numbers))
    }

    fn text(&mut self, flags: i32) -> Result<String, ReadError> {
        let length = u64::try_from(self.int()?).unwrap_or(0);
        let is_latin1 = flags >> 12 & 4 != 0;
        Ok(match String::from_utf8(self.bytes(length)?) {
            Ok(text) if !is_latin1 => text,
            text => encoding_rs::WINDOWS_1252
                .decode(&text.map_or_else(|error| error.into_bytes(), String::into_bytes))
                .0
                .into_owned(),
        })
    }

    fn texts(&mut self) -> Result<Vec<String>, ReadError> {
        (0..self.length()?).map(|_| self.int().and_then(|flags| self.text(flags))).collect()
    }

    fn expand(&mut self, bytes: u64) -> Result<(), ReadError> {
        self.spent = self.spent.saturating_add(bytes);
        self.limits.check(self.spent)
    }

    fn object(&mut self, depth: usize) -> Result<Object, ReadError> {
        let flags = self.int()?;
        self.object_with(flags, depth)
    }

    fn pairs(&mut self, depth: usize) -> Result<Vec<(String, Object)>, ReadError> {
        Ok(if let Value::Pairs(pairs) = self.object(depth)?.value { pairs } else { Vec::new() })
    }

    fn object_with(&mut self, flags: i32, depth: usize) -> Result<Object, ReadError> {
        let depth = Some(depth + 1).filter(|&depth| depth <= DEEPEST).ok_or_else(|| {
            ReadError::malformed("the R object is nested too deeply; save the matrix alone")
        })?;
        let bare = |value| Ok(Object { value, attributes: Vec::new() });
        let value = match flags & 0xff {
            // NULL, and the environments and markers that R itself defines.
            241 | 242 | 250..=254 => return bare(Value::Null),
            255 => {
                let index = if flags >> 8 == 0 { self.int()? } else { flags >> 8 };
                let name = self
                    .references
                    .get((index as usize).wrapping_sub(1))
                    .ok_or_else(damaged)?
                    .clone();
                self.expand(name.len() as u64)?;
                return bare(Value::Texts(vec![name]));
            }
            1 => {
                let name = self.int().and_then(|flags| self.text(flags))?;
                self.references.push(name.clone());
                return bare(Value::Texts(vec![name]));
            }
            2 | 6 => return bare(Value::Pairs(self.pairlist(flags, depth)?)),
            238 => return self.alternative(depth),
            10 | 13 => self.numbers(|bytes| {
                Some(i32::from_be_bytes(bytes))
                    .filter(|&number| number != NA_INTEGER)
                    .map_or(f64::NAN, f64::from)
            })?,
            14 => self.numbers(f64::from_be_bytes)?,
            16 => Value::Texts(self.texts()?),
            19 => Value::List(
                (0..self.length()?).map(|_| self.object(depth)).collect::<Result<_, _>>()?,
            ),
            // An external pointer, as every data.table has.
            22 => {
                self.references.push(String::new());
                self.object(depth).and_then(|_| self.object(depth)).map(|_| Value::Null)?
            }
            // An S4 object, whose slots are its attributes.
            25 => Value::Null,
            _ => {
                return Err(ReadError::malformed(
                    "the R object holds more than plain data; save just the matrix, the data frame or the dgCMatrix with saveRDS",
                ));
            }
        };
        Ok(Object {
            value,
            attributes: if flags & 1 << 9 != 0 { self.pairs(depth)? } else { Vec::new() },
        })
    }

    fn pairlist(
        &mut self,
        mut flags: i32,
        depth: usize,
    ) -> Result<Vec<(String, Object)>, ReadError> {
        let mut pairs = Vec::new();
        while matches!(flags & 0xff, 2 | 6) {
            if flags & 1 << 9 != 0 {
                self.object(depth)?;
            }
            let tag = if flags & 1 << 10 != 0 {
                self.object(depth)?.texts().concat()
            } else {
                String::new()
            };
            pairs.push((tag, self.object(depth)?));
            flags = self.int()?;
        }
        if flags & 0xff != 254 {
            pairs.push((String::new(), self.object_with(flags, depth)?));
        }
        Ok(pairs)
    }

    /// An ALTREP vector: a sequence such as `1:n`, numbers yet to become text, or a wrapped vector.
    fn alternative(&mut self, depth: usize) -> Result<Object, ReadError> {
        let class =
            self.pairs(depth)?.first().map(|(_, class)| class.texts().concat()).unwrap_or_default();
        let (state, attributes) = (self.object(depth)?.value, self.pairs(depth)?);
        let value = match (&*class, state) {
            ("compact_intseq" | "compact_realseq", Value::Numbers(state)) if state.len() == 3 => {
                self.expand((8.0 * state[0]) as u64)?;
                Value::Numbers(
                    (0..state[0] as u64).map(|at| state[1] + state[2] * at as f64).collect(),
                )
            }
            ("deferred_string", Value::Pairs(state)) if !state.is_empty() => {
                Value::Texts(state[0].1.numbers().iter().map(f64::to_string).collect())
            }
            (_, Value::List(mut state)) if class.starts_with("wrap_") && !state.is_empty() => {
                state.swap_remove(0).value
            }
            (_, Value::Pairs(mut state)) if class.starts_with("wrap_") && !state.is_empty() => {
                state.swap_remove(0).1.value
            }
            _ => {
                return Err(ReadError::malformed(
                    "the R object holds a vector that only its package can read; save it after as.matrix",
                ));
            }
        };
        Ok(Object { value, attributes })
    }
}
