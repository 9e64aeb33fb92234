using System.Globalization;
using System.Text;
using Multibat.Api.Diagnostics;
using Multibat.Api.Images;
using Multibat.Api.Storage;
using Multibat.Api.Studies;

namespace Multibat.Api;

/// <summary>Writes stored results in other programs' formats.</summary>
internal static class Export
{
    public static List<string> Vtk(Results results, string target)
    {
        var folder = target.EndsWith(".pvd", StringComparison.OrdinalIgnoreCase)
            ? Path.GetDirectoryName(Path.GetFullPath(target))!
            : target;
        AtomicFile.Check(Path.Combine(folder, "run.pvd"));
        var (catalog, written) = (results.CatalogTable, new List<string>());
        foreach (var (run, rows) in catalog.Runs())
        {
            var steps = Enumerable
                .Range(rows.Start.Value, rows.End.Value - rows.Start.Value)
                .Select(
                    (row, k) =>
                    {
                        var snapshot = results.LoadSnapshot(catalog, row);
                        var name = $"run-{run:D6}-{k:D4}.vti";
                        AtomicFile.Write(Path.Combine(folder, name), stream =>
                            Images.Vtk.WriteImage(
                                stream,
                                snapshot.Shape,
                                snapshot.VoxelSize,
                                snapshot.Phases,
                                Tables.Named(snapshot)
                            )
                        );
                        return (snapshot.Time, name);
                    }
                );
            written.Add(folder != target && written.Count == 0 ? target : Path.Combine(folder, $"run-{run:D6}.pvd"));
            AtomicFile.WriteText(written[^1], Images.Vtk.Collection(steps));
        }

        // The fields hold the phases too, so the bare structures are written only where there are no fields.
        foreach (var id in catalog.Rows > 0 ? [] : results.RunTable.Column<int>("structure_id").Distinct())
        {
            if (Path.Combine(results.Folder, StoredStructure.FileName(id)) is var path && File.Exists(path))
            {
                written.Add(Path.Combine(folder, $"structure-{id:D6}.vti"));
                ImageWriter.Write(StoredStructure.Load(path).Electrodes.Working, written[^1]);
            }
        }

        return written;
    }

    public static void Bpx(Results results, string target)
    {
        var setup = Case.Load(Path.Combine(results.Folder, "case.toml")).Plan.First;
        var options = OptionsModule.defaults;
        var stored = Path.Combine(results.Folder, StoredStructure.FileName(0));
        var electrodes = File.Exists(stored) ? StoredStructure.Load(stored).Electrodes : setup.Build(options, _ => { });
        new BpxExport(setup.CellOf(electrodes)).Write(target, options);
    }

    public static List<string> Csv(Results results, string target)
    {
        var single = target.EndsWith(".csv", StringComparison.OrdinalIgnoreCase);
        var written = new List<string>();
        var tables = StudyFolder
            .Parts.Select(name => (Name: name, Parts: results.EvenParts(name)))
            .Append(("runs", [results.RunTable]))
            .Append(("cycles", [CycleTable.Of(results)]))
            .Append(("snapshots", [results.CatalogTable]));
        if (Path.Combine(results.Folder, DiagnosticRows.FileName) is var diagnostics && File.Exists(diagnostics))
        {
            tables = tables.Append(("diagnostics", [Table.Read(diagnostics)]));
        }

        foreach (
            var (name, parts) in tables.Where(table => table.Name == "runs" || table.Parts.Any(part => part.Rows > 0))
        )
        {
            written.Add(
                !single ? Path.Combine(target, name + ".csv")
                : name == "timeseries" ? target
                : $"{target[..^4]}.{name}.csv"
            );
            AtomicFile.Check(written[^1]);
            AtomicFile.Write(written[^1], stream => WriteCsv(stream, parts));
        }

        return written;
    }

    /// <summary>Writes tables with the same columns under one row of headings.</summary>
    private static void WriteCsv(Stream stream, IEnumerable<Table> parts)
    {
        using var writer = new StreamWriter(stream, new UTF8Encoding(false), leaveOpen: true) { NewLine = "\n" };
        foreach (var (index, part) in parts.Index())
        {
            if (index == 0)
            {
                writer.WriteLine(string.Join(',', part.Keys.Select(Cell)));
            }

            for (var row = 0; row < part.Rows; row++)
            {
                writer.WriteLine(string.Join(',', part.Values.Select(column => Cell(column.GetValue(row)))));
            }
        }
    }

    /// <summary>
    /// A spreadsheet would run text that starts like a formula, so that gets an apostrophe before it.
    /// </summary>
    private static string Cell(object? value) =>
        value switch
        {
            null or double.NaN => "",
            bool flag => flag ? "true" : "false",
            string text when text.TrimStart(' ') is ['=' or '+' or '-' or '@' or '\t' or '\r', ..] => Cell("'" + text),
            string text => text.AsSpan().ContainsAny(",;\"\n\r\t") ? $"\"{text.Replace("\"", "\"\"")}\"" : text,
            _ => Convert.ToString(value, CultureInfo.InvariantCulture)!,
        };
}
