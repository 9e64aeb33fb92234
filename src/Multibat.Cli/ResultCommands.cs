using System.CommandLine;
using Multibat.Api;
using Multibat.Core;

namespace Multibat.Cli;

/// <summary>The commands that present stored results.</summary>
internal static class ResultCommands
{
    /// <summary>The most exported files that the closing message lists.</summary>
    private const int MostFilesNamed = 6;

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
            var pictures = arguments.GetValue(vtk);
            var tables = arguments.GetValue(csv);
            var cell = arguments.GetValue(bpx);
            if ((pictures ?? tables ?? cell) is null)
            {
                throw new InputException("export needs --vtk OUT or --csv OUT, or --bpx OUT.");
            }

            var results = Results.Open(arguments.GetRequiredValue(folder));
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

            var more = files.Count > MostFilesNamed ? $" and {files.Count - MostFilesNamed} more" : "";
            Console.WriteLine($"Wrote {string.Join(", ", files.Take(MostFilesNamed))}{more}.");
        });
        return [report, export];
    }
}
