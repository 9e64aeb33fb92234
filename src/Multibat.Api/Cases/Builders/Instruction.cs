using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>
/// A protocol step as a typed value, such as <c>Instruction.Charge(Load.FromCRate(2)).UntilVolts(4.2)</c>.
/// It ends at the first of its ends that is reached.
/// </summary>
public sealed class Instruction
{
    private readonly string drive;
    private string[] ends = [];
    private string guard = "";
    private string period = "";

    /// <summary>The keys of a step that a case writes as a table; null for one that it writes as text.</summary>
    private Dictionary<string, object>? table;

    private Instruction(string drive) => this.drive = drive;

    /// <summary>The step as a case holds it.</summary>
    internal object Written
    {
        get
        {
            if (table is null)
            {
                return ToString();
            }

            var written = new Dictionary<string, object>(table);
            foreach (var kind in ends.GroupBy(end => end.Split(' ')[0]))
            {
                written[kind.Key] = string.Join(" or ", kind)[(kind.Key.Length + 1)..];
            }

            return guard.Length + period.Length == 0
                ? written
                : throw new InputException("A repeat, or a log with its columns named, takes no period and no bound.");
        }
    }

    /// <summary>Raises the voltage. In a half cell this delithiates the working electrode.</summary>
    public static Instruction Charge(Load load) => new($"Charge at {load}");

    /// <summary>Lowers the voltage. In a half cell this lithiates the working electrode.</summary>
    public static Instruction Discharge(Load load) => new($"Discharge at {load}");

    /// <summary>Puts lithium into the working electrode.</summary>
    public static Instruction Lithiate(Load load) => new($"Lithiate at {load}");

    /// <summary>Takes lithium out of the working electrode.</summary>
    public static Instruction Delithiate(Load load) => new($"Delithiate at {load}");

    /// <summary>Holds the voltage.</summary>
    public static Instruction Hold(double volts) => new($"Hold at {Words.Exact(volts)} V");

    /// <summary>No current.</summary>
    public static Instruction Rest() => new("Rest");

    /// <summary>Follows the current profile in a CSV file.</summary>
    public static Instruction Follow(string path) => new($"Follow {path}");

    /// <summary>Follows a cycler's log, with whatever is given of its columns and of its sign.</summary>
    public static Instruction FollowLog(
        string path,
        string? time = null,
        string? current = null,
        bool? dischargeIsNegative = null
    )
    {
        var sign = dischargeIsNegative switch
        {
            true => "negative",
            false => "positive",
            null => null,
        };
        var keys = new[] { ("follow", path), ("time", time), ("current", current), ("discharge", sign) };
        return new($"Follow {path}")
        {
            table = keys.Where(key => key.Item2 is not null).ToDictionary(key => key.Item1, object (key) => key.Item2!),
        };
    }

    /// <summary>
    /// Repeats some steps <paramref name="count"/> times, each round as one cycle. An end that is added to it leaves
    /// the whole repeat.
    /// </summary>
    public static Instruction Repeat(int count, params IEnumerable<Instruction> steps) =>
        new($"Repeat {count} times ({string.Join("; ", steps)})")
        {
            table = new() { ["repeat"] = count, ["steps"] = steps.Select(step => step.Written).ToArray() },
        };

    /// <summary>Lowers the current as far as it takes to keep the least plating overpotential at a bound.</summary>
    public Instruction KeepingOverpotentialAbove(double volts) =>
        Changed(copy => copy.guard = $" keeping plating overpotential above {Words.Exact(volts)} V");

    /// <summary>Stores a row of the time series at least this often.</summary>
    public Instruction Every(TimeSpan time) =>
        Changed(copy => copy.period = $" ({Words.Exact(time.TotalSeconds)} s period)");

    /// <summary>Ends at this value.</summary>
    public Instruction UntilReaching(Termination end) => Ending($"until {end}");

    /// <summary>Ends after this time. A profile that is shorter starts again.</summary>
    public Instruction For(TimeSpan duration) => Ending($"for {Words.Exact(duration.TotalSeconds)} s");

    /// <summary>Ends at this voltage.</summary>
    public Instruction UntilVolts(double volts) => Ending($"until {Words.Exact(volts)} V");

    /// <summary>Ends a hold when its current has fallen to this.</summary>
    public Instruction Until(Load load) => Ending($"until {load}");

    /// <summary>Ends when the plating overpotential reaches zero somewhere.</summary>
    public Instruction UntilPlating() => Ending("until plating");

    /// <summary>The step in the words of a case file.</summary>
    public override string ToString() => $"{drive}{guard} {string.Join(" or ", ends)}".TrimEnd() + period;

    private Instruction Ending(string end) => Changed(copy => copy.ends = [.. ends, end]);

    private Instruction Changed(Action<Instruction> change)
    {
        var copy = (Instruction)MemberwiseClone();
        change(copy);
        return copy;
    }
}
