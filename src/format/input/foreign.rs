//! Formats that are recognised but not read. Each is refused by name, with the way to convert it.

use super::signature::ascii;

const UNPACK: &str = "unpack it, and name the file in it";
const AS_CSV: &str = "export the table as CSV";
const FROM_R: &str = "convert it in R: write.csv(readRDS(FILE), 'x.csv'), or after load(FILE); Matrix::writeMM writes a sparse matrix";
const FROM_PICKLE: &str = "if you trust it, convert it in Python: pandas.read_pickle(FILE).to_parquet('x.parquet'), or rsforest.Graph(pandas.read_pickle(FILE)).save('g.rsg')";
const FROM_JSON: &str = "convert it in Python: pandas.read_json(FILE).to_csv('x.csv', index=False), with lines=True for JSON lines, or for nodes and links networkx.write_graphml(networkx.node_link_graph(json.load(open(FILE))), 'g.graphml')";
const BY_IGRAPH: &str = "convert it in Python: igraph.Graph.Read(FILE).write_graphml('g.graphml')";
const BY_MESHIO: &str = "convert it with: meshio convert FILE mesh.obj";
const DOT: (&str, &str) = ("Graphviz's DOT", "convert it with: gv2gml FILE -o g.gml");

/// The offset of a signature, the signature, what the file then is, and the remedy.
#[rustfmt::skip]
const BINARY: &[(usize, &[u8], &str, &str)] = &[
    (0, b"MATLAB 7.3", "a MATLAB file", "convert it in MATLAB: writematrix(A, 'x.csv'), or [i, j, w] = find(A); writematrix([i j w], 'edges.csv')"),
    (0, b"MATLAB ", "a MATLAB file", "convert it in Python: scipy.io.mmwrite('x.mtx', scipy.io.loadmat(FILE)[NAME])"),
    (0, b"\x89HDF\r\n", "HDF5", "convert it in Python: numpy.save('x.npy', h5py.File(FILE)[NAME][:]), or for AnnData scipy.sparse.save_npz('g.npz', anndata.read_h5ad(FILE).obsp['connectivities'])"),
    (0, b"\x80\x02", "a Python pickle", FROM_PICKLE),
    (0, b"\x80\x03", "a Python pickle", FROM_PICKLE),
    (0, b"\x80\x04", "a Python pickle", FROM_PICKLE),
    (0, b"\x80\x05", "a Python pickle", FROM_PICKLE),
    (0, b"X\n\0\0\0", "an R data file (RDS)", FROM_R),
    (0, b"RDX", "an R data file (RData)", FROM_R),
    (0, b"CDF", "NetCDF", "convert it in Python: xarray.open_dataset(FILE).to_dataframe().to_parquet('x.parquet')"),
    (0, b"FEA1", "Feather of version 1", "convert it in Python: pandas.read_feather(FILE).to_feather('x.feather')"),
    (0, b"ORC", "ORC", "convert it in Python: pandas.read_orc(FILE).to_parquet('x.parquet')"),
    (0, b"Obj\x01", "Avro", "convert it in Python: polars.read_avro(FILE).write_parquet('x.parquet')"),
    (0, b"PARE", "encrypted Parquet", "write it again without encryption"),
    (0, b"SQLite format 3", "an SQLite database", "export a table with: sqlite3 -header -csv FILE 'select * from NAME'"),
    (0, b"<stata_dta>", "a Stata file", "convert it in Python: pandas.read_stata(FILE).to_parquet('x.parquet')"),
    (0, b"$FL2", "an SPSS file", AS_CSV),
    (0, b"\0\0\x27\x0a", "a shapefile", "write its neighbours in Python: libpysal.weights.Queen.from_shapefile(FILE).to_file('w.gal')"),
    (0, b"\xe2\x9b\xbe gt", "a graph-tool file", "convert it in Python: graph_tool.load_graph(FILE).save('g.graphml')"),
    (0, b"\x89RSS", "a shard or a checkpoint", "merge it, with the graph and the signals"),
    (0, b"\x89RSF", "a file of kept forests", "give it to a smoothing as its partitions"),
    (257, b"ustar", "a tar archive", UNPACK),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (0, b"Rar!\x1a", "a RAR archive", UNPACK),
    (0, b"\x04\x22\x4d\x18", "compressed by LZ4", "decompress it with: lz4 -d FILE"),
];

/// What the file is and what to do about it, if it would otherwise pass for a table.
pub fn refusal(head: &[u8], extension: &str) -> Option<String> {
    let is_binary = head.iter().any(|&byte| byte < b'\t');
    let text = ascii(head);
    let binary = BINARY.iter().find(|(offset, signature, ..)| {
        is_binary && head.get(*offset..).is_some_and(|rest| rest.starts_with(signature))
    });
    let (name, remedy) = binary
        .map(|known| (known.2, known.3))
        .or_else(|| json(text.trim()))
        .or_else(|| of_text(text.trim(), extension))?;
    Some(format!("this is {name}, which is not read here; {remedy}"))
}

fn of_text(text: &str, extension: &str) -> Option<(&'static str, &'static str)> {
    let is_code = |line: &&str| {
        !line.is_empty()
            && !line.starts_with(['#', '%'])
            && !["//", "/*"].iter().any(|mark| line.starts_with(mark))
    };
    let code = Vec::from_iter(text.lines().map(str::trim).filter(is_code).take(2))
        .join("\n")
        .to_ascii_lowercase();
    let words = Vec::from_iter(code.split_whitespace().take(4));
    let starts =
        |signatures: &[&str]| signatures.iter().any(|signature| code.starts_with(signature));
    let opens_block =
        |word: &&str| word.contains('{') && !word.contains("{}") && !word.contains("{'");
    Some(match (&words[..], extension) {
        _ if starts(&["<?xml", "<!doctype", "<html", "<table", "<svg", "<graph", "<gexf"]) => (
            "XML or HTML",
            "GraphML and GEXF are read as graphs, so check the order of the files; for a web page, check the download",
        ),
        (["graph" | "digraph" | "strict", rest @ ..], _) if rest.iter().any(opens_block) => DOT,
        (["digraph{" | "graph{", ..], _) | (_, "dot" | "gv") => DOT,
        _ if text.starts_with("version https://git-lfs") => {
            ("a Git LFS pointer", "fetch the file with: git lfs pull")
        }
        _ if text.starts_with("%PDF-") => ("a PDF", AS_CSV),
        _ if text.starts_with("# vtk DataFile") => ("a VTK mesh", BY_MESHIO),
        (["ply", "format", ..] | ["$meshformat", ..], _) | (_, "stl") => {
            ("a PLY, Gmsh or STL mesh", BY_MESHIO)
        }
        (["@relation", ..], _) => (
            "ARFF",
            "convert it in Python: pandas.DataFrame(scipy.io.arff.loadarff(FILE)[0]).to_csv('x.csv')",
        ),
        (["leda.graph", ..], _) => (
            "a LEDA graph",
            "convert it in Python: networkx.write_graphml(networkx.read_leda(FILE), 'g.graphml')",
        ),
        _ if starts(&[">>graph6<<", ">>sparse6<<"]) || ["g6", "s6"].contains(&extension) => (
            "graph6 or sparse6",
            "convert it in Python: networkx.write_graphml(networkx.read_graph6(FILE), 'g.graphml'), or by read_sparse6",
        ),
        _ if starts(&["dl n=", "dl n =", "dl\nn=", "dl\nn ="]) => ("a UCINET DL graph", BY_IGRAPH),
        (_, "lgl") => ("an LGL graph", BY_IGRAPH),
        _ if starts(&["(tlp ", "nodedef>", "*node data"]) || extension == "tgf" => {
            ("a Tulip, GDF, VNA or TGF graph", "open it in Gephi, and export it as GraphML")
        }
        _ if text.starts_with("# Created by Octave") => {
            ("an Octave file", "convert it in Octave: csvwrite('x.csv', full(A))")
        }
        (_, "pkl" | "pickle" | "gpickle") => ("a Python pickle", FROM_PICKLE),
        _ => return None,
    })
}

fn json(text: &str) -> Option<(&'static str, &'static str)> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>();
    let is_whole = match values.next().filter(|_| text.starts_with(['{', '[']))? {
        Ok(_) => true,
        Err(error) if error.is_eof() => false,
        // Python writes NaN, which JSON does not have.
        Err(_) if text.starts_with('{') && text[1..].trim_start().starts_with('"') => false,
        Err(_) => return None,
    };
    let rest = text[values.byte_offset()..].trim_start_matches([' ', '\r']);
    (!is_whole || rest.is_empty() || rest.starts_with('\n')).then_some(("JSON", FROM_JSON))
}
