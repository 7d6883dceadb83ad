use std::sync::Arc;

use ::parquet::basic::{Compression, Encoding};
use ::parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int32Type, Int64Type,
};
use ::parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use ::parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use ::parquet::schema::parser::parse_message_type;

use super::*;
use crate::Date;

const SCHEMA: &str = "message m {
    required group other { required int32 x; required int32 y; }
    optional binary Name (STRING);
    required int32 day (DATE);
    required int64 stamp (TIMESTAMP(MILLIS, true));
    required int64 price (DECIMAL(12, 3));
    required double cost;
    required boolean paid;
}";
const COLUMNS: [&str; 6] = [
    "name: optional text(8)",
    "day: date",
    "stamp: date",
    "price: decimal(2)",
    "cost: decimal(1)",
    "paid: bit",
];

fn column<T: DataType>(
    group: &mut SerializedRowGroupWriter<&mut Vec<u8>>,
    values: impl Iterator<Item = T::T>,
    levels: Option<&[i16]>,
) {
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(&Vec::from_iter(values), levels, None).unwrap();
    column.close().unwrap();
}

/// Two row groups of `rows` each.
fn write(rows: i32, properties: WriterPropertiesBuilder) -> Vec<u8> {
    let (schema, mut bytes) = (Arc::new(parse_message_type(SCHEMA).unwrap()), Vec::new());
    let mut writer =
        SerializedFileWriter::new(&mut bytes, schema, Arc::new(properties.build())).unwrap();
    for rows in [0..rows, rows..2 * rows] {
        let (mut group, rows) = (writer.next_row_group().unwrap(), || rows.clone());
        (0..2).for_each(|_| column::<Int32Type>(&mut group, rows(), None));
        let levels: Vec<_> = rows().map(|row| i16::from(row % 3 > 0)).collect();
        let names =
            rows().filter(|row| row % 3 > 0).map(|row| ByteArray::from(&*format!("n{}", row % 20)));
        column::<ByteArrayType>(&mut group, names, Some(&levels));
        column::<Int32Type>(&mut group, rows().map(|row| row * row), None);
        column::<Int64Type>(&mut group, rows().map(|row| i64::from(row) * -86_400_000), None);
        column::<Int64Type>(&mut group, rows().map(|row| i64::from(row) * 1000 + 250), None);
        column::<DoubleType>(&mut group, rows().map(|row| f64::from(row) * 0.1), None);
        column::<BoolType>(&mut group, rows().map(|row| row % 2 == 1), None);
        group.close().unwrap();
    }
    writer.close().unwrap();
    bytes
}

fn encodings() -> [WriterPropertiesBuilder; 4] {
    let plain = || WriterProperties::builder().set_dictionary_enabled(false);
    let others = plain()
        .set_column_encoding("Name".into(), Encoding::DELTA_LENGTH_BYTE_ARRAY)
        .set_column_encoding("cost".into(), Encoding::BYTE_STREAM_SPLIT);
    [
        WriterProperties::builder(),
        plain(),
        plain().set_writer_version(WriterVersion::PARQUET_2_0),
        others,
    ]
}

#[test]
fn every_encoding_and_codec_gives_the_same_rows() {
    let row = |row: i64| {
        let name = if row % 3 > 0 { format!("n{}", row % 20) } else { String::new() };
        let [day, stamp] = [row * row, -row].map(|days| Date::from_days(days).unwrap());
        format!("{name}|{day}|{stamp}|{row}.25|{}.{}|{}", row / 10, row % 10, row % 2)
    };
    let (gzip, zstd) =
        (Compression::GZIP(Default::default()), Compression::ZSTD(Default::default()));
    for codec in [Compression::UNCOMPRESSED, Compression::SNAPPY, gzip, zstd] {
        for properties in encodings() {
            let paged = properties.set_write_batch_size(70).set_data_page_row_count_limit(140);
            let rows = read(&COLUMNS, write(150, paged.set_compression(codec)));
            assert_eq!(rows.unwrap(), Vec::from_iter((0..300).map(row)));
        }
    }
}

#[test]
fn what_does_not_fit_is_refused() {
    let bytes = write(2, WriterProperties::builder());
    assert_refused(read(&["other: int"], &bytes), &["column `other`", "nested"]);
    assert_refused(read(&["price: decimal(1)"], &bytes), &["row 1, column `price`", "places"]);
    assert_refused(read(&COLUMNS, &bytes[..bytes.len() - 1]), &["damaged"]);
}

#[test]
fn no_damage_panics() {
    let interface = interface(6, &COLUMNS);
    for properties in encodings() {
        let sound = write(
            3,
            properties.set_statistics_enabled(::parquet::file::properties::EnabledStatistics::None),
        );
        for at in 0..sound.len() {
            let mut bytes = sound.clone();
            bytes[at] = [0xff, 0x7f, 0, bytes[at] ^ 2][at % 4];
            let _ = load(&interface, &file(bytes, &[]), &Dialect::default());
        }
    }
}
