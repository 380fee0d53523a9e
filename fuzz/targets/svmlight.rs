#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| nmf_service::fuzz_reader("svmlight", file));
