//! Arrow's IPC file and stream formats. Feather 2 is the same as the file format.

use std::io::BufReader;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, TimeUnit};

use super::frame::{self, Series, mark_pandas_index};
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadLimits, ReadOptions, Source, excerpt, first_bytes,
};

impl From<ArrowError> for ReadError {
    fn from(error: ArrowError) -> Self {
        Self::malformed(format!("the Arrow file cannot be read: {error}"))
    }
}

pub fn read(
    source: &mut dyn Source,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    let batches: Box<dyn RecordBatchReader> = match first_bytes(source)?.starts_with(b"ARROW1") {
        true => Box::new(FileReader::try_new(BufReader::new(source), None)?),
        false => Box::new(StreamReader::try_new(BufReader::new(source), None)?),
    };
    let (schema, mut bytes) = (batches.schema(), 0_u64);
    let mut frame = Vec::from_iter(schema.fields().iter().map(|field| Series::new(field.name())));
    mark_pandas_index(&mut frame, schema.metadata().get("pandas"));
    for batch in batches {
        let batch = batch?;
        bytes =
            bytes.saturating_add((batch.num_rows() as u64).saturating_mul(8 * frame.len() as u64));
        limits.check(bytes)?;
        for ((series, array), field) in frame.iter_mut().zip(batch.columns()).zip(schema.fields()) {
            append(array, &mut (0..array.len()).map(Some), series).ok_or_else(|| {
                let (name, kind) = (excerpt(field.name().as_bytes()), field.data_type());
                ReadError::malformed(format!(
                    "column {name} is of type {kind}; save plain numbers, text or dates"
                ))
            })?;
        }
    }
    frame::read(&frame, Format::Arrow, options)
}

/// The indices to take from an array, with `None` for a null.
type Rows<'a> = &'a mut dyn Iterator<Item = Option<usize>>;

/// Appends these `rows` of the array to `series`. Returns `None` if the array's type is not
/// supported.
fn append(array: &dyn Array, rows: Rows, series: &mut Series) -> Option<()> {
    use DataType::*;
    let nulls = array.nulls();
    let rows: Rows =
        &mut rows.map(|row| row.filter(|&row| nulls.is_none_or(|nulls| nulls.is_valid(row))));
    macro_rules! numbers {
        ($kind:ty, $push:ident) => {
            each::<$kind>(array, rows, &mut |value| match value {
                Some(value) => series.$push(value.into()),
                None => series.push_number(f64::NAN),
            })
        };
    }
    macro_rules! timestamps {
        ($kind:ty, $times:expr, $over:expr) => {
            each::<$kind>(array, rows, &mut |value| match value {
                Some(count) => {
                    series.push_timestamp(i64::from(count).saturating_mul($times) / $over)
                }
                None => series.push_text(""),
            })
        };
    }
    macro_rules! texts {
        ($array:expr) => {
            rows.for_each(|row| series.push_text(row.map_or("", |row| $array.value(row))))
        };
    }
    match array.data_type() {
        Null => rows.for_each(|_| series.push_number(f64::NAN)),
        Boolean => rows.for_each(|row| {
            series.push_number(row.map_or(f64::NAN, |row| array.as_boolean().value(row).into()))
        }),
        Int8 => numbers!(Int8Type, push_number),
        Int16 => numbers!(Int16Type, push_number),
        Int32 => numbers!(Int32Type, push_number),
        Int64 => numbers!(Int64Type, push_integer),
        UInt8 => numbers!(UInt8Type, push_number),
        UInt16 => numbers!(UInt16Type, push_number),
        UInt32 => numbers!(UInt32Type, push_number),
        UInt64 => numbers!(UInt64Type, push_integer),
        Float16 => numbers!(Float16Type, push_number),
        Float32 => numbers!(Float32Type, push_number),
        Float64 => numbers!(Float64Type, push_number),
        &Decimal128(_, scale) => each::<Decimal128Type>(array, rows, &mut |digits| {
            series.push_number(
                digits.map_or(f64::NAN, |digits| digits as f64 / 10_f64.powi(scale.into())),
            );
        }),
        Date32 => timestamps!(Date32Type, 86_400_000_000, 1),
        Date64 => timestamps!(Date64Type, 1000, 1),
        Timestamp(TimeUnit::Second, _) => timestamps!(TimestampSecondType, 1_000_000, 1),
        Timestamp(TimeUnit::Millisecond, _) => timestamps!(TimestampMillisecondType, 1000, 1),
        Timestamp(TimeUnit::Microsecond, _) => timestamps!(TimestampMicrosecondType, 1, 1),
        Timestamp(TimeUnit::Nanosecond, _) => timestamps!(TimestampNanosecondType, 1, 1000),
        Utf8 => texts!(array.as_string::<i32>()),
        LargeUtf8 => texts!(array.as_string::<i64>()),
        Utf8View => texts!(array.as_string_view()),
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = if dictionary.values().is_empty() {
                Vec::new()
            } else {
                dictionary.normalized_keys()
            };
            append(dictionary.values(), &mut rows.map(|row| keys.get(row?).copied()), series)?;
        }
        _ => return None,
    }
    Some(())
}

fn each<T: ArrowPrimitiveType>(
    array: &dyn Array,
    rows: Rows,
    take: &mut dyn FnMut(Option<T::Native>),
) {
    let values = &array.as_primitive::<T>().values()[..];
    rows.for_each(|row| take(row.map(|row| values[row])));
}
