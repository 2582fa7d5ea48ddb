#![no_main]
libfuzzer_sys::fuzz_target!(|data: &[u8]| talkaround_fuzz::sound_server(data));
