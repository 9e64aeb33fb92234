using Multibat.Api.Reports;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// A process starts on one thread, and ends on code that runs once and is mostly compiled then. So a second thread
/// solves, stores and presents a made-up run in memory at the start, which leaves that code ready.
/// </summary>
internal static class JitWarmUp
{
    public static Task Start(Case study) =>
        Task.Run(() =>
        {
            var rows = RunRows.Join([RunRows.Of(0, [Solve(study.SuggestsCutCells)])]);
            var (shape, runs) = (
                new Shape(1, 1, 1),
                RunRows.Published(new Cases.Sweep(Cases.Document.Parse("", "")), rows)
            );
            using var stream = new MemoryStream();
            runs.Write(stream);
            var lines = StudySummary.Describe(Table.Read(stream, ""), [.. Diagnostics.DiagnosticRows.OfRuns(rows)]);
            var view = Cubes.Phases("", shape, 1, new[] { Phase.Pore }, 1);
            Page.Data([
                new("")
                {
                    Table =
                    [
                        [.. lines],
                    ],
                    Charts =
                    [
                        new(
                            "",
                            [""],
                            "",
                            [
                                new(
                                    "",
                                    [
                                        [0],
                                    ],
                                    [0],
                                    Shade: 0
                                ),
                            ]
                        ),
                    ],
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
        var options = new Options(1.0, OptionsModule.defaults.Tolerance, [], 1, CancellationToken.None);
        var model = CellModelModule.ofCell(CellModule.create(electrode));
        var problem = ProblemModule.withProtocol(
            [Protocol.lasting(2, Protocol.delithiate(Current.NewDensity(10)))],
            ProblemModule.ofModel(onCutCells ? CellModelModule.withCutCells(new(1e-5), model) : model)
        );
        var assembled = Assembler.assemble(problem, new Electrodes(electrode, null, []));
        var recording = new Recording(0, false, assembled.Cell);
        return recording.Finish(
            Execution.execute(options, TrainedModel.SolverOf(null), assembled, recording.Listen(_ => { }))
        );
    }
}
