//! Parquet, with plain columns.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::ColumnDescriptor;

use super::frame::{self, Series, mark_pandas_index};
use crate::formats::common::{Format, ReadError, ReadOptions, Reading, Room};

impl From<ParquetError> for ReadError {
    fn from(error: ParquetError) -> Self {
        Self::malformed(format!("the Parquet file cannot be read: {error}"))
    }
}

pub fn read(
    source: std::fs::File,
    options: &ReadOptions,
    room: &Room,
) -> Result<Reading, ReadError> {
    let file = SerializedFileReader::new(source)?;
    let metadata = file.metadata().file_metadata();
    let columns = metadata.schema_descr().columns();
    if let Some(nested) =
        columns.iter().find(|column| column.path().parts().len() > 1 || column.max_rep_level() > 0)
    {
        return Err(ReadError::malformed(format!(
            "column {} is nested; save plain columns",
            nested.path()
        )));
    }
    let rows = metadata.num_rows().max(0) as u64;
    room.check(rows.saturating_mul(8 * columns.len() as u64))?;
    let mut frame = Vec::from_iter(columns.iter().map(|column| Series::new(column.name())));
    let pandas =
        metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    mark_pandas_index(&mut frame, pandas.and_then(|entry| entry.value.as_ref()));

    let (are_numeric, mut found) =
        (Vec::from_iter(columns.iter().map(|column| is_numeric(column))), 0);
    for fields in file.get_row_iter(None)?.take(rows as usize) {
        for (at, (_, field)) in fields?.get_column_iter().enumerate() {
            match are_numeric[at] {
                true => push_number(field, &mut frame[at]),
                false => push_text(field, &columns[at], &mut frame[at]),
            }
        }
        found += 1;
    }
    if found != rows {
        return Err(ReadError::malformed(format!(
            "the file is cut short: it promises {rows} rows"
        )));
    }
    frame::read(&frame, Format::Parquet, options)
}

fn is_numeric(column: &ColumnDescriptor) -> bool {
    use ConvertedType::{
        DATE, DECIMAL, TIME_MICROS, TIME_MILLIS, TIMESTAMP_MICROS, TIMESTAMP_MILLIS,
    };
    match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Float16), _) | (_, DECIMAL) => true,
        (Some(LogicalType::Timestamp { .. } | LogicalType::Time { .. }), _) => false,
        (_, DATE | TIME_MICROS | TIME_MILLIS | TIMESTAMP_MICROS | TIMESTAMP_MILLIS) => false,
        _ => matches!(
            column.physical_type(),
            Type::BOOLEAN | Type::INT32 | Type::INT64 | Type::FLOAT | Type::DOUBLE
        ),
    }
}

/// Null is missing.
fn push_number(field: &Field, series: &mut Series) {
    let number = match *field {
        Field::Bool(value) => value.into(),
        Field::Byte(value) => value.into(),
        Field::Short(value) => value.into(),
        Field::Int(value) => value.into(),
        Field::Long(value) => return series.push_integer(value.into()),
        Field::UByte(value) => value.into(),
        Field::UShort(value) => value.into(),
        Field::UInt(value) => value.into(),
        Field::ULong(value) => return series.push_integer(value.into()),
        Field::Float16(value) => value.into(),
        Field::Float(value) => value.into(),
        Field::Double(value) => value,
        Field::Decimal(_) => field.to_string().parse().unwrap_or(f64::NAN),
        _ => f64::NAN,
    };
    series.push_number(number);
}

fn push_text(field: &Field, column: &ColumnDescriptor, series: &mut Series) {
    let is_nanoseconds = matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(stamp)) if stamp.unit == TimeUnit::NANOS);
    match *field {
        Field::Str(ref text) => series.push_text(text),
        Field::Null => series.push_text(""),
        Field::TimestampMillis(count) => series.push_moment(count.saturating_mul(1000)),
        Field::TimestampMicros(count) => series.push_moment(count),
        Field::Long(count) if is_nanoseconds => series.push_moment(count / 1000),
        _ => series.push_text(&field.to_string()),
    }
}
