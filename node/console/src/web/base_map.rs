//! An offline map, from a PMTiles or an MBTiles file.

use std::error::Error;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use pmtiles::{
    AsyncBackend, AsyncPmTilesReader, BackendResponse, Compression, PmtResult, TileCoord, TileType,
};
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use serde::Serialize;

const MAX_ZOOM: u8 = 24;
/// No tile or directory is longer, whatever a damaged file says.
const LONGEST_READ: usize = 32 << 20;

/// A vector tile begins with the tag of its first layer.
const FIRST_LAYER: u8 = 0x1a;
const OLD_PMTILES: &str = "it is PMTiles of an old version; convert it with `pmtiles convert`";
const UNDRAWABLE: &str = "its tiles are neither pictures (PNG, JPEG, WebP or AVIF) nor Mapbox vector tiles, \
                          which are all that the page can draw";

/// Why a file cannot be the base map.
#[derive(Debug, thiserror::Error)]
#[error("{} cannot be the map: {cause}", path.display())]
pub struct MapError {
    path: PathBuf,
    cause: String,
}

/// What the page needs to know of the map.
#[derive(Serialize)]
pub(super) struct About {
    is_vector: bool,
    min_zoom: u8,
    max_zoom: u8,
    /// West, south, east and north.
    bounds: Option<[f64; 4]>,
    attribution: String,
    /// The names of a vector map's layers, if the file lists them. They tell which style it is made for.
    layers: Vec<String>,
}

enum Tiles {
    Pm(Box<AsyncPmTilesReader<FileBackend>>),
    Mb(Mutex<Connection>),
}

/// An open map file.
pub struct BaseMap {
    pub(super) about: About,
    tiles: Tiles,
}

/// Reads the file and does not map it, so that a card that is pulled out cannot crash the handset.
struct FileBackend(File);

impl AsyncBackend for FileBackend {
    async fn read(&self, offset: u64, length: usize) -> PmtResult<BackendResponse> {
        let mut octets = vec![0; length.min(LONGEST_READ)];
        let read = self.0.read_at(&mut octets, offset)?;
        octets.truncate(read);
        Ok(BackendResponse::new(octets.into()))
    }
}

type Opened = Result<BaseMap, Box<dyn Error>>;

impl BaseMap {
    /// Opens a file of either kind, whatever its name.
    pub fn open(path: &Path) -> Result<BaseMap, MapError> {
        let opened = || -> Opened {
            let file = File::open(path)?;
            let mut magic = [0; 7];
            file.read_at(&mut magic, 0)?;
            match &magic {
                b"PMTiles" => tokio::runtime::Builder::new_current_thread()
                    .build()?
                    .block_on(open_pmtiles(file)),
                [b'P', b'M', 1 | 2, 0, ..] => Err(OLD_PMTILES.into()),
                b"SQLite " => open_mbtiles(path),
                _ => Err("it is neither a PMTiles nor an MBTiles file".into()),
            }
        };
        opened().map_err(|cause| MapError { path: path.to_owned(), cause: cause.to_string() })
    }

    /// A tile as it is stored, counted from the north-west, or `None` if the map has none there.
    pub(super) async fn tile(
        &self,
        zoom: u8,
        x: u32,
        y: u32,
    ) -> Result<Option<Vec<u8>>, Box<dyn Error + Send + Sync>> {
        let Ok(coordinates) = TileCoord::new(zoom, x, y) else { return Ok(None) };
        Ok(match &self.tiles {
            Tiles::Pm(reader) => reader.get_tile(coordinates).await?.map(Vec::from),
            Tiles::Mb(database) => {
                let query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?";
                let from_south = (1i64 << zoom) - 1 - i64::from(y);
                let database = database.lock().unwrap_or_else(PoisonError::into_inner);
                database.query_row(query, (zoom, x, from_south), |row| row.get(0)).optional()?
            }
        })
    }
}

/// Refuses a file that ends before the sections that its header lists.
fn check_length(file: &File) -> Result<(), Box<dyn Error>> {
    let mut header = [0; 72];
    file.read_exact_at(&mut header, 0)
        .map_err(|_| "it ends inside its header; download it again")?;
    if header[7] != 3 {
        return Err(format!(
            "it is PMTiles of version {}, and only version 3 can be read",
            header[7]
        )
        .into());
    }
    let numbers: Vec<_> =
        header[8..].as_chunks().0.iter().map(|octets| u64::from_le_bytes(*octets)).collect();
    let end =
        numbers.chunks(2).map(|section| section[0].saturating_add(section[1])).max().unwrap_or(0);
    let length = file.metadata()?.len();
    if length < end {
        return Err(format!("it has only {length} of its {end} bytes; download it again").into());
    }
    Ok(())
}

fn layers_of(metadata: &serde_json::Value) -> Vec<String> {
    let layers = metadata["vector_layers"].as_array().into_iter().flatten();
    layers.filter_map(|layer| layer["id"].as_str().map(str::to_owned)).collect()
}

async fn open_pmtiles(file: File) -> Opened {
    check_length(&file)?;
    let reader = AsyncPmTilesReader::try_from_source(FileBackend(file)).await?;
    let header = reader.get_header();
    if matches!(header.tile_compression, Compression::Brotli | Compression::Zstd) {
        return Err("its tiles are compressed with Brotli or Zstandard; convert it to gzip".into());
    }
    let pictures = [TileType::Png, TileType::Jpeg, TileType::Webp, TileType::Avif];
    if header.tile_type != TileType::Mvt && !pictures.contains(&header.tile_type) {
        return Err(UNDRAWABLE.into());
    }
    let metadata: serde_json::Value =
        serde_json::from_str(&reader.get_metadata().await?).unwrap_or_default();
    let about = About {
        is_vector: header.tile_type == TileType::Mvt,
        min_zoom: header.min_zoom,
        max_zoom: header.max_zoom.min(MAX_ZOOM),
        bounds: Some([
            header.min_longitude,
            header.min_latitude,
            header.max_longitude,
            header.max_latitude,
        ]),
        attribution: metadata["attribution"].as_str().unwrap_or_default().to_owned(),
        layers: layers_of(&metadata),
    };
    Ok(BaseMap { about, tiles: Tiles::Pm(Box::new(reader)) })
}

/// The west, south, east and north of the tiles of one zoom. MBTiles counts its rows from the south.
fn bounds_of_tiles(database: &Connection, zoom: u8) -> rusqlite::Result<[f64; 4]> {
    let query = "SELECT min(tile_column), min(tile_row), max(tile_column) + 1, max(tile_row) + 1
        FROM tiles WHERE zoom_level = ?";
    let edges: (f64, f64, f64, f64) = database.query_row(query, [zoom], |row| row.try_into())?;
    let turns = |tiles: f64| tiles / 2f64.powi(zoom.into()) - 0.5;
    let lat = |row| (turns(row) * std::f64::consts::TAU).sinh().atan().to_degrees();
    Ok([turns(edges.0) * 360.0, lat(edges.1), turns(edges.2) * 360.0, lat(edges.3)])
}

fn open_mbtiles(path: &Path) -> Opened {
    let database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let zoom = |function| {
        database.query_row(&format!("SELECT {function}(zoom_level) FROM tiles"), (), |row| {
            row.get::<_, Option<u8>>(0)
        })
    };
    let (min_zoom, max_zoom) = zoom("min")?.zip(zoom("max")?).ok_or("it has no tiles")?;
    let metadata = |name| -> String {
        database
            .query_row("SELECT value FROM metadata WHERE name = ?", [name], |row| row.get(0))
            .unwrap_or_default()
    };
    let bounds: Vec<f64> =
        metadata("bounds").split(',').flat_map(|degrees| degrees.trim().parse()).collect();
    // The tiles themselves say best what they are, but a compressed one does not say what is inside.
    let query = "SELECT tile_data FROM tiles WHERE length(tile_data) > 0 LIMIT 1";
    let sample: Vec<u8> =
        database.query_row(query, (), |row| row.get(0)).optional()?.ok_or("its tiles are empty")?;
    let (kind, encoding) = kind_of(&sample);
    let format = metadata("format").to_lowercase();
    let is_said_to_be_vector = format.is_empty()
        || ["pbf", "mvt", "mapbox", "protobuf"].iter().any(|it| format.contains(it));
    let is_vector = !kind.starts_with("image/");
    if is_vector && !(is_said_to_be_vector && (encoding != "identity" || sample[0] == FIRST_LAYER))
    {
        return Err(UNDRAWABLE.into());
    }
    let about = About {
        is_vector,
        layers: layers_of(&serde_json::from_str(&metadata("json")).unwrap_or_default()),
        min_zoom,
        max_zoom: max_zoom.min(MAX_ZOOM),
        bounds: bounds.try_into().or_else(|_| bounds_of_tiles(&database, min_zoom)).ok(),
        attribution: metadata("attribution"),
    };
    Ok(BaseMap { about, tiles: Tiles::Mb(Mutex::new(database)) })
}

/// The media type and the encoding of a tile, from its first octets.
pub(super) fn kind_of(tile: &[u8]) -> (&'static str, &'static str) {
    match tile {
        [0x89, b'P', b'N', b'G', ..] => ("image/png", "identity"),
        [0xff, 0xd8, ..] => ("image/jpeg", "identity"),
        [b'R', b'I', b'F', b'F', ..] => ("image/webp", "identity"),
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => ("image/avif", "identity"),
        [0x1f, 0x8b, ..] => ("application/x-protobuf", "gzip"),
        [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..] => ("application/x-protobuf", "deflate"),
        _ => ("application/x-protobuf", "identity"),
    }
}
