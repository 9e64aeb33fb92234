using System.CommandLine;
using Multibat.Api;
using Multibat.Core;

namespace Multibat.Cli;

/// <summary>The commands that present stored results.</summary>
internal static class ResultCommands
{
    public static IEnumerable<Command> All()
    {
        var folder = new Argument<string>("DIR") { Description = "A result folder." };
        var report = new Command("report", "Writes a result folder's report.html anew.") { folder, Terminal.Threads };
        report.SetAction(arguments =>
            Console.WriteLine($"Wrote {Results.Open(arguments.GetRequiredValue(folder)).WriteReport()}.")
        );

        var vtk = new Option<string>("--vtk")
        {
            Description = "A folder for VTK time series, for ParaView.",
            HelpName = "OUT",
        };
        var csv = new Option<string>("--csv")
        {
            Description = "A folder for the tables as CSV, or a .csv file for the time series.",
            HelpName = "OUT",
        };
        var bpx = new Option<string>("--bpx")
        {
            Description = "A BPX file of the first run's cell, with porous electrodes measured from its structure.",
            HelpName = "OUT",
        };
        var export = new Command("export", "Writes stored results as VTK or CSV, or their cell as BPX.")
        {
            folder,
            vtk,
            csv,
            bpx,
            Terminal.Threads,
        };
        export.SetAction(arguments =>
        {
            var (pictures, tables, cell) = (arguments.GetValue(vtk), arguments.GetValue(csv), arguments.GetValue(bpx));
            var results = (pictures ?? tables ?? cell) is null
                ? throw new InputException("export needs --vtk OUT or --csv OUT, or --bpx OUT.")
                : Results.Open(arguments.GetRequiredValue(folder));
            List<string> files =
            [
                .. pictures is null ? [] : results.ExportVtk(pictures),
                .. tables is null ? [] : results.ExportCsv(tables),
            ];
            if (cell is not null)
            {
                results.ExportBpx(cell);
                files.Add(cell);
            }

            Console.WriteLine(
                $"Wrote {string.Join(", ", files.Take(6))}{(files.Count > 6 ? $" and {files.Count - 6} more" : "")}."
            );
        });
        return [report, export];
    }
}
