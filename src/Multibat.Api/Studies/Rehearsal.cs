using Multibat.Api.Reports;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>
/// A process starts on one thread, and ends on code that runs once and is mostly compiled then. So a second thread
/// solves, stores and presents a made-up run in memory at the start, which leaves that code ready.
/// </summary>
internal static class Rehearsal
{
    public static Task Start(Case study) =>
        Task.Run(() =>
        {
            Solve(study.SuggestsCutCells);
            string[] columns = [.. Reactions.ofCell];
            var (shape, recording) = (new Shape(1, 1, 1), new Recording(0, false, new Shape(1, 1, 1), 1, columns, 1));
            recording.AddOutputs(new double[Columns.further.Length + columns.Length]);
            recording.Add(RunEvent.NewStepped(new Step(0, 0, 0, 0, 0, 0, 0, 0, 0, null)));
            var runs = RunRows.Merge(
                new Cases.Sweep(Cases.Document.Parse("", "")),
                [],
                [RunRows.Of(0, [recording.Finish(null, "", 0)], [])]
            );
            using var stream = new MemoryStream();
            runs.Write(stream);
            var lines = StudySummary.Describe(Table.Concat([Table.Read(stream, "")]).SortedBy("run_id"));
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

    private static void Solve(bool onCutCells)
    {
        var electrode = ElectrodeModule.ofPhases(
            new Shape(2, 1, 2),
            1e-5,
            [Phase.Active, Phase.Active, Phase.Plated, Phase.Pore]
        );
        var options = new Options(1.0, OptionsModule.defaults.Tolerance, [], 1, CancellationToken.None);
        var model = CellModelModule.ofCell(CellModule.create(electrode));
        Workflow.solve(
            options,
            onCutCells ? CellModelModule.withCutCells(new(1e-5), model) : model,
            [Protocol.lasting(2, Protocol.delithiate(Current.NewDensity(10)))]
        );
    }
}
