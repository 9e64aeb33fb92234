using Multibat.Api.Reports;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// Compiles code ahead of its use. A command starts on one thread, and ends in code that runs only once, so that much
/// of its time goes into just-in-time compilation. At the start, a second thread therefore solves, stores and reports a
/// tiny made-up run in memory.
/// </summary>
internal static class JitWarmUp
{
    public static Task Start(Case study) =>
        Task.Run(() =>
        {
            var rows = RunRows.Join([RunRows.Of(0, [Solve(study.SuggestsCutCells)])]);
            var shape = new Shape(1, 1, 1);
            var runs = RunRows.Published(new Cases.Sweep(Cases.Document.Parse("", "")), rows);
            using var stream = new MemoryStream();
            runs.Write(stream);
            var lines = StudySummary.Describe(Table.Read(stream, ""), [.. Diagnostics.DiagnosticRows.OfRuns(rows)]);
            var view = Cubes.Phases("", shape, 1, new[] { Phase.Pore }, 1);
            double[] point = [0];
            var chart = new Chart("", [""], "", [new Curve("", [point], point, Shade: 0)]);
            string[] row = [.. lines];
            Page.Data([
                new("")
                {
                    Table = [row],
                    Charts = [chart],
                    Solid = view,
                    Slices = [view],
                },
            ]);
        });

    private static FinishedRun Solve(bool onCutCells)
    {
        var electrode = ElectrodeModule.ofPhases(
            new Shape(2, 1, 2),
            1e-5,
            [Phase.Active, Phase.Active, Phase.Plated, Phase.Pore]
        );
        var options = new Options(
            1.0,
            OptionsModule.defaults.Tolerance,
            OptionsModule.defaults.FieldsAt,
            1,
            CancellationToken.None
        );
        var model = CellModelModule.ofCell(CellModule.create(electrode));
        var problem = ProblemModule.withProtocol(
            [Protocol.lasting(2, Protocol.delithiate(Current.NewDensity(10)))],
            ProblemModule.ofModel(onCutCells ? CellModelModule.withCutCells(new(1e-5), model) : model)
        );
        var assembled = Assembler.assemble(
            problem,
            new Electrodes(electrode, null, Array.Empty<Diagnostic>().ToFSharp())
        );
        var recording = new Recording(0, false, assembled.Cell);
        return recording.Finish(
            Execution.execute(options, TrainedModel.SolverOf(null), assembled, recording.Listen(_ => { }))
        );
    }
}
