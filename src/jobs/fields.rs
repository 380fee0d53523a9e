//! The flat parameters of a request, whether they came as JSON, form fields or a query.

use std::collections::BTreeMap;
use std::fmt::{Display, from_fn};
use std::ops::RangeInclusive;

use serde_json::{Map, Value};
use strum::VariantArray;
use utoipa::ToSchema;

use super::error::{Code, Error};
use crate::parameters::{About, Declared, Number, OneOf, Source, Syntax, Text, Whole};

/// A request's named parameters. The code that understands one takes it out, so that any which are
/// left at the end are unknown.
#[derive(Clone, Debug, Default)]
pub struct Fields {
    given: BTreeMap<String, Value>,
    /// The names that have been asked for so far, from which the hint for an unknown one is chosen.
    known_names: Vec<String>,
}

type Taken<T> = Result<Option<T>, Error>;

impl Fields {
    pub fn from_query(query: &[u8]) -> Result<Self, Error> {
        let mut fields = Self::default();
        fields.add_query(query)?;
        Ok(fields)
    }

    pub(super) fn from_map(given: Map<String, Value>) -> Self {
        Self { given: given.into_iter().collect(), known_names: Vec::new() }
    }

    pub(super) fn into_map(self) -> Map<String, Value> {
        self.given.into_iter().collect()
    }

    pub fn add_query(&mut self, query: &[u8]) -> Result<(), Error> {
        form_urlencoded::parse(query).try_for_each(|(name, value)| self.add(&name, value.into()))
    }

    /// `null` is the same as leaving a parameter out.
    pub fn add(&mut self, name: &str, value: Value) -> Result<(), Error> {
        if !value.is_null() && self.given.insert(name.to_owned(), value).is_some() {
            return Err(given_twice(name));
        }
        Ok(())
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.given.contains_key(name)
    }

    pub(super) fn without(&self, name: &str) -> Self {
        let mut given = self.given.clone();
        given.remove(name);
        Self { given, known_names: Vec::new() }
    }

    /// The parameters with the types that they would have in JSON: the text `3` becomes a number.
    pub(super) fn typed(&self) -> impl Iterator<Item = (String, Value)> {
        let typed =
            |value: &Value| serde_json::from_str(&text_of(value)).unwrap_or_else(|_| value.clone());
        self.given.iter().map(move |(name, value)| (name.clone(), typed(value)))
    }

    /// Sets a parameter, unless it has been given.
    pub(super) fn default_to(&mut self, name: &str, value: impl Into<Value>) {
        self.given.entry(name.to_owned()).or_insert_with(|| value.into());
    }

    /// The parameters in a form that does not depend on their order, or on how they were sent.
    pub(super) fn canonical(&self) -> Value {
        self.given.iter().map(|(name, value)| (name.clone(), text_of(value))).collect()
    }

    /// Takes a parameter out and parses it. If `parse` fails, the error says what was `expected`.
    pub fn take<T>(
        &mut self,
        name: &str,
        expected: impl Display,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Taken<T> {
        self.known_names.push(name.to_owned());
        let Some(value) = self.given.remove(name) else { return Ok(None) };
        parse(&text_of(&value)).map(Some).ok_or_else(|| {
            let shown: String = value.to_string().chars().take(60).collect();
            Code::InvalidParameter.because(format!("`{name}` must be {expected}, not {shown}"))
        })
    }

    fn parse<Y: Syntax>(&mut self, name: &str, syntax: Y) -> Taken<Y::Value> {
        self.take(name, from_fn(|f| f.write_str(&syntax.expected())), |text| syntax.parse(text))
    }

    pub fn text(&mut self, name: &str) -> Taken<String> {
        self.parse(name, Text)
    }

    pub fn whole(&mut self, name: &str, range: RangeInclusive<u64>) -> Taken<u64> {
        self.parse(name, Whole::within(range))
    }

    pub fn number(&mut self, name: &str, range: RangeInclusive<f64>) -> Taken<f64> {
        self.parse(name, Number::within(range))
    }

    pub fn choice<T: VariantArray + Display + ToSchema + Copy>(&mut self, name: &str) -> Taken<T> {
        self.parse(name, OneOf::VALUES)
    }

    /// Like [`Self::choice`], for a parameter that takes only some of a type's values.
    pub fn choice_of<T: Display + Copy>(&mut self, name: &str, choices: &[T]) -> Taken<T> {
        let words: Vec<String> = choices.iter().map(T::to_string).collect();
        self.take(name, format!("one of {}", words.join(", ")), |text| {
            words.iter().position(|word| word == text).map(|at| choices[at])
        })
    }

    /// Adds a name that is valid but is not a plain field, such as that of a file part, so that
    /// [`Self::finish`] can suggest it.
    pub fn add_known_name(&mut self, name: impl Display) {
        self.known_names.push(name.to_string());
    }

    /// Refuses any parameter that has not been taken.
    pub fn finish(&self) -> Result<(), Error> {
        let Some(name) = self.given.keys().next() else { return Ok(()) };
        let name: String = name.chars().take(60).collect();
        let likeness = |known: &&String| (strsim::jaro_winkler(known, &name) * 100.0) as u32;
        let hint = match self.known_names.iter().max_by_key(likeness) {
            Some(same) if *same == name => return Err(Code::InvalidParameter.because(format!("`{name}` cannot be a plain field; send it in a JSON request, as a file part or as the body"))),
            Some(nearest) if likeness(&nearest) >= 85 => format!("did you mean `{nearest}`?"),
            Some(_) => format!("the parameters here are {}", self.known_names.join(", ")),
            None => "this route takes none".to_owned(),
        };
        Err(Code::UnknownParameter.because(format!("there is no parameter `{name}`; {hint}")))
    }
}

impl Source for Fields {
    type Error = Error;

    fn value<Y: Syntax>(&mut self, about: About, syntax: Y) -> Taken<Y::Value> {
        self.parse(about.name, syntax)
    }

    /// Takes a parameter whose value is an object. In a form or a query, it comes as JSON text.
    fn object<T: Declared>(&mut self, About { name, .. }: About) -> Taken<T> {
        let members = self.take(name, "a JSON object", |text| {
            serde_json::from_str::<BTreeMap<String, Value>>(text).ok()
        })?;
        let Some(mut given) = members else { return Ok(None) };
        given.retain(|_, value| !value.is_null());
        let mut inner = Self { given, known_names: Vec::new() };
        let taken = T::read(&mut inner).and_then(|taken| inner.finish().map(|()| Some(taken)));
        taken.map_err(|error| error.code.because(format!("in `{name}`: {}", error.detail)))
    }
}

pub(super) fn given_twice(name: impl Display) -> Error {
    Code::InvalidParameter.because(format!("`{name}` is given twice; give it once"))
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
