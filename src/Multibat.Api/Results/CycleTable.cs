using Multibat.Api.Storage;

namespace Multibat.Api;

/// <summary>Sums the time series to a row a cycle. docs/outputs.md explains the columns.</summary>
internal static class CycleTable
{
    /// <summary>A change of the current between two rows by more than this share is a jump.</summary>
    private const double LeastJump = 0.2;

    public const string FileName = "cycles.parquet";

    private static readonly string[] Read =
    [
        "run_id",
        "time_s",
        "step",
        "voltage_V",
        "state_of_charge",
        "plated_lithium_mol",
        "cell_current_A",
        "cell_charge_Ah",
        "cycle",
    ];

    /// <summary>What has been lost by the end of a cycle.</summary>
    private static readonly string[] Losses = ["dead_lithium_mol", "sei_lithium_mol"];

    /// <summary>Rows that the first release stored have no cycles, and are left out.</summary>
    public static Table Of(Results results)
    {
        var (cycles, last) = (new List<Cycle>(), new Dictionary<int, (Row Row, Cycle Cycle)>());
        foreach (var part in results.Parts("timeseries", [.. Read, .. Losses]).Where(part => part.ContainsKey("cycle")))
        {
            var runs = part.Column<int>("run_id");
            var numbers = part.Column<int>("cycle");
            var steps = part.Column<int>("step");
            var times = part.Column<double>("time_s");
            var volts = part.Column<double>("voltage_V");
            var states = part.Column<double>("state_of_charge");
            var plated = part.Column<double>("plated_lithium_mol");
            var currents = part.Column<double>("cell_current_A");
            var charges = part.Column<double>("cell_charge_Ah");
            var lost = Array.ConvertAll(Losses, name => part.GetValueOrDefault(name) as double[]);
            foreach (var k in Enumerable.Range(0, part.Rows).Where(k => !double.IsNaN(charges[k])))
            {
                var row = new Row(steps[k], times[k], volts[k], states[k], plated[k], currents[k], charges[k]);
                var known = last.TryGetValue(runs[k], out var before);
                if (!known || before.Cycle.Number != numbers[k])
                {
                    before.Cycle = new Cycle(runs[k], numbers[k]);
                    cycles.Add(before.Cycle);
                }

                before.Cycle.Add(known ? before.Row : row with { Charge = 0 }, row);
                before.Cycle.Lost = (lost[0]?[k] ?? 0, lost[1]?[k] ?? 0);
                last[runs[k]] = (row, before.Cycle);
            }
        }

        T[] Each<T>(Func<Cycle, T> value) => [.. cycles.Select(value)];
        return new Table
        {
            ["run_id"] = Each(cycle => cycle.Run),
            ["cycle"] = Each(cycle => cycle.Number),
            ["end_time_s"] = Each(cycle => cycle.End.Time),
            ["charge_capacity_Ah"] = Each(cycle => cycle.Capacity[0]),
            ["discharge_capacity_Ah"] = Each(cycle => cycle.Capacity[1]),
            ["charge_energy_Wh"] = Each(cycle => cycle.Energy[0]),
            ["discharge_energy_Wh"] = Each(cycle => cycle.Energy[1]),
            ["coulombic_efficiency"] = Each(cycle => cycle.Efficiency),
            ["peak_plated_lithium_mol"] = Each(cycle => cycle.PeakPlated),
            ["plated_lithium_mol"] = Each(cycle => cycle.End.Plated),
            [Losses[0]] = Each(cycle => cycle.Lost.Dead),
            [Losses[1]] = Each(cycle => cycle.Lost.Sei),
        }.SortedBy("run_id");
    }

    private readonly record struct Row(
        int Step,
        double Time,
        double Voltage,
        double StateOfCharge,
        double Plated,
        double Current,
        double Charge
    );

    private sealed record Cycle(int Run, int Number)
    {
        /// <summary>Positive where a discharge raises the state of charge, as in a graphite half cell.</summary>
        private double filling;

        /// <summary>The capacity in Ah of the charge, and then that of the discharge.</summary>
        public double[] Capacity { get; } = new double[2];

        public double[] Energy { get; } = new double[2];

        public double PeakPlated { get; private set; }

        public (double Dead, double Sei) Lost { get; set; }

        public Row End { get; private set; }

        /// <summary>What came back over what was put in.</summary>
        public double Efficiency =>
            Capacity.Min() == 0 ? double.NaN
            : filling > 0 ? Capacity[0] / Capacity[1]
            : Capacity[1] / Capacity[0];

        /// <summary>The voltage runs straight between two rows, unless the current jumps between them.</summary>
        public void Add(Row before, Row now)
        {
            var passed = now.Charge - before.Charge;
            var isSmooth =
                before.Step == now.Step && Math.Abs(now.Current - before.Current) <= LeastJump * Math.Abs(now.Current);
            Capacity[passed > 0 ? 1 : 0] += Math.Abs(passed);
            Energy[passed > 0 ? 1 : 0] +=
                Math.Abs(passed) * (isSmooth ? (before.Voltage + now.Voltage) / 2 : now.Voltage);
            filling += passed * (now.StateOfCharge - before.StateOfCharge);
            PeakPlated = Math.Max(PeakPlated, now.Plated);
            End = now;
        }
    }
}
