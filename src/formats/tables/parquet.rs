//! Parquet, with plain columns.

use std::ops::Range;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::ColumnReader;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, SchemaDescriptor};

use super::frame::{self, BatchedTable, SAMPLE_ROWS, Series, mark_pandas_index};
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadLimits, ReadOptions, Spill};

const BATCH: usize = 8192;

impl From<ParquetError> for ReadError {
    fn from(error: ParquetError) -> Self {
        Self::malformed(format!("the Parquet file cannot be read: {error}"))
    }
}

pub fn read(
    source: std::fs::File,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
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
    let rows = file.metadata().row_groups().iter().map(|group| group.num_rows().max(0) as u64);
    let rows = rows.fold(0, u64::saturating_add);
    let bytes = rows.saturating_mul(8 * columns.len() as u64);
    limits.check(bytes)?;
    let groups = (0..file.num_row_groups()).map(|group| file.get_row_group(group));
    let (schema, groups) = (metadata.schema_descr(), groups.collect::<Result<_, _>>()?);
    let table = Table { schema, groups, spill: &limits.spill };
    let batched = limits.spill.folder_for(bytes).map(|_| &table as &dyn BatchedTable);
    let most = if batched.is_some() { SAMPLE_ROWS } else { usize::MAX };
    let frame = (0..columns.len()).map(|at| table.first(most, at, 0..table.batches()));
    let mut frame = frame.collect::<Result<Vec<_>, _>>()?;
    let pandas =
        metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    mark_pandas_index(&mut frame, pandas.and_then(|entry| entry.value.as_ref()));
    frame::read_from(&frame, batched, Format::Parquet, options)
}

struct Table<'a> {
    schema: &'a SchemaDescriptor,
    groups: Vec<Box<dyn RowGroupReader + 'a>>,
    spill: &'a Spill,
}

impl Table<'_> {
    /// Reads up to `most` rows of the column at index `at`, from these row groups.
    fn first(&self, most: usize, at: usize, groups: Range<usize>) -> Result<Series, ReadError> {
        let rows = |group: usize| self.groups[group].metadata().num_rows().max(0) as usize;
        let column = &self.schema.column(at);
        let (mut series, is_numeric) = (Series::new(column.name()), is_numeric(column));
        series.first_row = (0..groups.start).map(rows).sum();
        for group in groups {
            let count = rows(group).min(most - series.len());
            let take = &mut |field: Field| match is_numeric {
                true => push_number(&field, &mut series),
                false => push_text(&field, column, &mut series),
            };
            if count > 0 {
                read_chunk(self.groups[group].get_column_reader(at)?, column, count, take)?;
            }
        }
        Ok(series)
    }
}

impl BatchedTable for Table<'_> {
    fn spill(&self) -> Spill {
        self.spill.clone()
    }

    fn batches(&self) -> usize {
        self.groups.len()
    }

    fn series(&self, at: usize, groups: Range<usize>) -> Result<Series, ReadError> {
        self.first(usize::MAX, at, groups)
    }
}

/// Gives `take` the `count` fields of a column in one row group. The library's reader of whole rows
/// is several times slower.
fn read_chunk(
    reader: ColumnReader,
    column: &ColumnDescPtr,
    count: usize,
    take: &mut dyn FnMut(Field),
) -> Result<(), ReadError> {
    macro_rules! fields {
        ($reader:ident, $convert:expr) => {{
            let (mut left, mut levels, mut values) = (count, Vec::new(), Vec::new());
            while left > 0 {
                levels.clear();
                let (read, ..) =
                    $reader.read_records(left.min(BATCH), Some(&mut levels), None, &mut values)?;
                if read == 0 {
                    return Err(ReadError::malformed(format!(
                        "column {} is cut short",
                        column.path()
                    )));
                }
                // A null has a level and no value; a column that cannot hold one has no levels.
                let mut values = values.drain(..);
                for at in 0..read {
                    let value = if levels.get(at) == Some(&0) { None } else { values.next() };
                    take(value.map_or(Ok(Field::Null), $convert)?);
                }
                left = left.saturating_sub(read);
            }
        }};
    }
    type Converted = Result<Field, ParquetError>;
    match reader {
        ColumnReader::BoolColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::Bool(x)))
        }
        ColumnReader::Int32ColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::convert_int32(column, x)))
        }
        ColumnReader::Int64ColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::convert_int64(column, x)))
        }
        ColumnReader::Int96ColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::convert_int96(column, x)))
        }
        ColumnReader::FloatColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::Float(x)))
        }
        ColumnReader::DoubleColumnReader(mut reader) => {
            fields!(reader, |x| Converted::Ok(Field::Double(x)))
        }
        ColumnReader::ByteArrayColumnReader(mut reader) => {
            fields!(reader, |x| Field::convert_byte_array(column, x))
        }
        ColumnReader::FixedLenByteArrayColumnReader(mut reader) => {
            fields!(reader, |x| Field::convert_byte_array(column, x.into()))
        }
    }
    Ok(())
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

/// Adds a numeric field to the series. A null becomes NaN, which is a missing cell.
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
        Field::TimestampMillis(count) => series.push_timestamp(count.saturating_mul(1000)),
        Field::TimestampMicros(count) => series.push_timestamp(count),
        Field::Long(count) if is_nanoseconds => series.push_timestamp(count / 1000),
        _ => series.push_text(&field.to_string()),
    }
}
