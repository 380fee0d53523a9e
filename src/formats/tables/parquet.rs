//! Parquet: numeric columns are the matrix; text, dates and pandas' index label its rows.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::ColumnDescriptor;

use crate::formats::common::{
    Fault, Format, ReadError, ReadOptions, Reading, Room, check_cell, check_shape, excerpt,
};
use crate::matrix::{Dense, Labelled, Labels, Matrix, Values};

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
    let pandas =
        metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let pandas: serde_json::Value = pandas
        .and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok())
        .unwrap_or_default();
    let in_index = |name: &str| {
        pandas["index_columns"]
            .as_array()
            .is_some_and(|index| index.iter().any(|column| column == name))
    };
    let leading = options
        .label_columns
        .unwrap_or(columns.iter().take_while(|column| !is_numeric(column)).count());
    let is_label: Vec<bool> = columns
        .iter()
        .enumerate()
        .map(|(at, column)| at < leading || in_index(column.name()))
        .collect();
    let data_columns = || {
        columns.iter().zip(&is_label).filter(|(_, is_label)| !**is_label).map(|(column, _)| column)
    };
    if let Some(stray) = data_columns().find(|column| !is_numeric(column)) {
        let problem = format!(
            "column {} does not hold numbers; drop it, or make it the first or the index",
            stray.path()
        );
        return Err(ReadError::new(Fault::BadCell, problem));
    }
    let names: Vec<String> = data_columns().map(|column| column.name().to_owned()).collect();
    let (rows, cols) = check_shape(metadata.num_rows().max(0) as u64, names.len() as u64)?;
    room.check(8 * rows as u64 * cols as u64)?;

    let (mut values, mut numbers, mut row_labels) =
        (Values::F32(Vec::new()), Vec::new(), Vec::new());
    for (row, fields) in file.get_row_iter(None)?.take(rows).enumerate() {
        let (fields, mut label) = (fields?, Vec::new());
        for (at, (name, field)) in fields.get_column_iter().enumerate() {
            let place = || format!("row {}, column {}", row + 1, excerpt(name.as_bytes()));
            match is_label[at] {
                true => label.push(text(field, &columns[at])),
                false => numbers.push(check_cell(number(field), place)?),
            }
        }
        values.append(&numbers);
        numbers.clear();
        row_labels.extend((!label.is_empty()).then(|| label.join(" ")));
    }
    if values.len() != rows * cols {
        return Err(ReadError::malformed(format!(
            "the file is cut short: it promises {rows} rows"
        )));
    }
    let labels =
        Labels { rows: Some(row_labels).filter(|labels| !labels.is_empty()), cols: Some(names) };
    let mut reading = Reading::new(
        Labelled { matrix: Matrix::Dense(Dense::new(rows, cols, values)), labels },
        Format::Parquet,
    );
    reading.read_as.label_columns = Some(columns.len() - cols);
    Ok(reading)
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

/// The value of a field of a numeric column. Null is missing.
fn number(field: &Field) -> f64 {
    match *field {
        Field::Bool(value) => value.into(),
        Field::Byte(value) => value.into(),
        Field::Short(value) => value.into(),
        Field::Int(value) => value.into(),
        Field::Long(value) => value as f64,
        Field::UByte(value) => value.into(),
        Field::UShort(value) => value.into(),
        Field::UInt(value) => value.into(),
        Field::ULong(value) => value as f64,
        Field::Float16(value) => value.into(),
        Field::Float(value) => value.into(),
        Field::Double(value) => value,
        Field::Decimal(_) => field.to_string().parse().unwrap_or(f64::NAN),
        _ => f64::NAN,
    }
}

fn text(field: &Field, column: &ColumnDescriptor) -> String {
    let is_nanoseconds = matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(stamp)) if stamp.unit == TimeUnit::NANOS);
    let microseconds = match *field {
        Field::Str(ref text) => return text.clone(),
        Field::Null => return String::new(),
        Field::TimestampMillis(count) => count.saturating_mul(1000),
        Field::TimestampMicros(count) => count,
        Field::Long(count) if is_nanoseconds => count / 1000,
        _ => return field.to_string(),
    };
    let moment = jiff::Timestamp::from_microsecond(microseconds).unwrap_or_default().to_string();
    moment.trim_end_matches('Z').trim_end_matches("T00:00:00").replace('T', " ")
}
