//! A row of either database.

use std::sync::Arc;

use sqlx::any::AnyRow;
use sqlx::{Column as _, Row as _};

use super::error::Result;
use super::statement::Value;

pub struct Row {
    names: Arc<[String]>,
    values: Vec<Value>,
}

impl Row {
    pub fn new(names: Arc<[String]>, values: Vec<Value>) -> Self {
        Self { names, values }
    }

    pub fn from_sqlx(rows: &[AnyRow]) -> Result<Vec<Self>> {
        let columns = rows.first().map_or(&[][..], AnyRow::columns);
        let names: Arc<[String]> = columns.iter().map(|column| column.name().to_owned()).collect();
        let convert = |row: &AnyRow| {
            let value = |at| {
                let text = row.try_get(at).map(Value::Text);
                let other = |_| row.try_get(at).map(Value::Number);
                text.or_else(other).or_else(|_| row.try_get(at).map(Value::Bytes))
            };
            Ok(Self::new(
                Arc::clone(&names),
                (0..names.len()).map(value).collect::<sqlx::Result<_>>()?,
            ))
        };
        rows.iter().map(convert).collect()
    }

    /// The columns that are not null.
    pub fn into_filled(self) -> Vec<(String, Value)> {
        self.names.iter().cloned().zip(self.values).filter(|(_, value)| !value.is_null()).collect()
    }

    pub fn try_get<'r, T: FromValue<'r>>(&'r self, column: impl Column) -> Result<T> {
        let value = column.among(&self.names).and_then(|at| T::from_value(self.values.get(at)?));
        Ok(value
            .ok_or_else(|| sqlx::Error::ColumnNotFound(format!("{column}, of the right type")))?)
    }
}

/// Its place or its name.
pub trait Column: std::fmt::Display {
    fn among(&self, names: &[String]) -> Option<usize>;
}

impl Column for usize {
    fn among(&self, _: &[String]) -> Option<usize> {
        Some(*self)
    }
}

impl Column for &str {
    fn among(&self, names: &[String]) -> Option<usize> {
        names.iter().position(|name| name == self)
    }
}

pub trait FromValue<'r>: Sized {
    fn from_value(value: &'r Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($kind:ty: $pattern:pat => $value:expr),* $(,)?) => {$(
        impl<'r> FromValue<'r> for $kind {
            fn from_value(value: &'r Value) -> Option<Self> {
                if let $pattern = value { Some($value) } else { None }
            }
        }
    )*};
}

from_value!(
    i64: Value::Number(number) => *number,
    &'r str: Value::Text(Some(text)) => text,
    String: Value::Text(Some(text)) => text.clone(),
    Vec<u8>: Value::Bytes(Some(bytes)) => bytes.clone(),
);

impl<'r, T: FromValue<'r>> FromValue<'r> for Option<T> {
    fn from_value(value: &'r Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::from_value(value).map(Some) }
    }
}
