//! The kinds of value that a parameter can have. Each parses its text, says in words what it
//! accepts, and says the same as a JSON schema.

use std::fmt::Display;
use std::marker::PhantomData;
use std::ops::RangeInclusive;

use serde_json::{Value, json};
use strum::VariantArray;
use utoipa::ToSchema;

pub trait Syntax {
    type Value;

    /// `None` unless the text is [what is expected](Self::expected).
    fn parse(&self, text: &str) -> Option<Self::Value>;

    /// Completes the sentence "`name` must be …".
    fn expected(&self) -> String;

    fn schema(&self) -> Value;

    /// The name and the schema of a type that [`Self::schema`] refers to.
    fn component(&self) -> Option<(String, Value)> {
        None
    }

    /// Sentences to add to the parameter's own help.
    fn further_help(&self) -> String {
        String::new()
    }
}

pub struct Flag;

impl Syntax for Flag {
    type Value = bool;

    fn parse(&self, text: &str) -> Option<bool> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }

    fn expected(&self) -> String {
        "true or false".into()
    }

    fn schema(&self) -> Value {
        json!({"type": "boolean"})
    }
}

/// Free text, such as a name or an id.
pub struct Text;

impl Text {
    const MOST_CHARACTERS: usize = 1000;
}

impl Syntax for Text {
    type Value = String;

    fn parse(&self, text: &str) -> Option<String> {
        (text.chars().count() <= Self::MOST_CHARACTERS && !text.contains('\0')).then(|| text.into())
    }

    fn expected(&self) -> String {
        format!("text of at most {} characters", Self::MOST_CHARACTERS)
    }

    fn schema(&self) -> Value {
        json!({"type": "string", "maxLength": Self::MOST_CHARACTERS})
    }
}

/// A whole number of the type `N`.
pub struct Whole<N>(RangeInclusive<u64>, PhantomData<N>);

impl<N> Whole<N> {
    pub fn within(range: RangeInclusive<u64>) -> Self {
        Self(range, PhantomData)
    }

    pub fn at_least(least: u64) -> Self {
        Self::within(least..=u64::MAX)
    }
}

impl<N: TryFrom<u64>> Syntax for Whole<N> {
    type Value = N;

    fn parse(&self, text: &str) -> Option<N> {
        parse_whole(text).filter(|number| self.0.contains(number))?.try_into().ok()
    }

    fn expected(&self) -> String {
        match *self.0.end() {
            u64::MAX => format!("a whole number, {} or more", self.0.start()),
            end => format!("a whole number from {} to {end}", self.0.start()),
        }
    }

    fn schema(&self) -> Value {
        let mut schema = json!({"type": "integer", "minimum": self.0.start()});
        if *self.0.end() < u64::MAX {
            schema["maximum"] = json!(self.0.end());
        }
        schema
    }
}

/// Also takes `5.0`, since JSON does not tell it from 5, and `1e6`, since people write that.
fn parse_whole(text: &str) -> Option<u64> {
    let float = || text.parse::<f64>().ok().filter(|n| n.fract() == 0.0 && (0.0..9e15).contains(n));
    text.parse().ok().or_else(|| Some(float()? as u64))
}

/// A finite number.
pub struct Number {
    range: RangeInclusive<f64>,
    /// The most that any request may give. A schema cannot depend on other parameters, so it has
    /// this bound.
    most_ever: f64,
}

impl Number {
    pub fn within(range: RangeInclusive<f64>) -> Self {
        Self { most_ever: *range.end(), range }
    }

    pub fn at_least(least: f64) -> Self {
        Self::within(least..=f64::MAX)
    }

    pub fn above_zero() -> Self {
        Self::at_least(f64::MIN_POSITIVE)
    }

    /// With a lower limit for this request, because of another of its parameters.
    pub fn here_at_most(self, most: f64) -> Self {
        Self { range: *self.range.start()..=most, ..self }
    }

    fn is_above_zero(&self) -> bool {
        *self.range.start() == f64::MIN_POSITIVE
    }
}

impl Syntax for Number {
    type Value = f64;

    fn parse(&self, text: &str) -> Option<f64> {
        text.parse().ok().filter(|number| self.range.contains(number))
    }

    fn expected(&self) -> String {
        let short = |limit: f64| match limit == 0.0 || (1e-6..1e9).contains(&limit.abs()) {
            true => limit.to_string(),
            false => format!("{limit:e}"),
        };
        match *self.range.end() {
            f64::MAX if self.is_above_zero() => "a number above 0".into(),
            f64::MAX => format!("a number, {} or more", self.range.start()),
            end => format!("a number from {} to {}", short(*self.range.start()), short(end)),
        }
    }

    fn schema(&self) -> Value {
        let mut schema = match self.is_above_zero() {
            true => json!({"type": "number", "exclusiveMinimum": 0}),
            false => json!({"type": "number", "minimum": self.range.start()}),
        };
        if self.most_ever < f64::MAX {
            schema["maximum"] = json!(self.most_ever);
        }
        schema
    }
}

/// One of the values of an enum that `choice!` has made.
pub struct OneOf<T> {
    meaning: Option<fn(T) -> &'static str>,
}

impl<T> OneOf<T> {
    pub const VALUES: Self = Self { meaning: None };

    /// Adds a sentence for each value to the help. `meaning` completes "`value` is …".
    pub fn explained_by(meaning: fn(T) -> &'static str) -> Self {
        Self { meaning: Some(meaning) }
    }
}

impl<T: VariantArray + Display + ToSchema + Copy> Syntax for OneOf<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        T::VARIANTS.iter().copied().find(|value| value.to_string() == text)
    }

    fn expected(&self) -> String {
        format!("one of {}", Vec::from_iter(T::VARIANTS.iter().map(T::to_string)).join(", "))
    }

    fn schema(&self) -> Value {
        json!({"$ref": format!("#/components/schemas/{}", T::name())})
    }

    fn component(&self) -> Option<(String, Value)> {
        Some((T::name().into_owned(), json!(T::schema())))
    }

    fn further_help(&self) -> String {
        let sentence = |&value: &T| Some(format!(" `{value}` is {}.", self.meaning?(value)));
        T::VARIANTS.iter().filter_map(sentence).collect()
    }
}

/// A value of another syntax, or one word such as `auto`.
pub struct OrWord<Y: Syntax, T> {
    syntax: Y,
    wrap: fn(Y::Value) -> T,
    word: (&'static str, T),
}

impl<Y: Syntax, T> OrWord<Y, T> {
    /// The `word` comes with the value that it stands for.
    pub fn new(syntax: Y, wrap: fn(Y::Value) -> T, word: (&'static str, T)) -> Self {
        Self { syntax, wrap, word }
    }
}

impl<Y: Syntax, T: Copy> Syntax for OrWord<Y, T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        if text == self.word.0 { Some(self.word.1) } else { self.syntax.parse(text).map(self.wrap) }
    }

    fn expected(&self) -> String {
        format!("{}, or {}", self.syntax.expected(), self.word.0)
    }

    fn schema(&self) -> Value {
        json!({"oneOf": [self.syntax.schema(), {"type": "string", "enum": [self.word.0]}]})
    }
}

/// A syntax that only one parameter has.
pub struct Parsed<T> {
    pub parse: fn(&str) -> Option<T>,
    pub expected: &'static str,
    pub schema: fn() -> Value,
}

impl<T> Parsed<T> {
    /// For a value that the specification describes only as a string.
    pub const fn text(parse: fn(&str) -> Option<T>, expected: &'static str) -> Self {
        Self { parse, expected, schema: || json!({"type": "string"}) }
    }
}

impl<T> Syntax for Parsed<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        (self.parse)(text)
    }

    fn expected(&self) -> String {
        self.expected.into()
    }

    fn schema(&self) -> Value {
        (self.schema)()
    }
}
