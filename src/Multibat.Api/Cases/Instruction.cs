using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>
/// A protocol step as a typed value, such as <c>Instruction.Charge(Load.FromCRate(2)).UntilVolts(4.2)</c>.
/// It ends at the first of its ends that is reached.
/// </summary>
public sealed class Instruction
{
    private readonly string drive;
    private readonly string[] ends;

    private Instruction(string drive, params string[] ends) => (this.drive, this.ends) = (drive, ends);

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

    /// <summary>Ends after this time.</summary>
    public Instruction For(TimeSpan duration) => Ending($"for {Words.Exact(duration.TotalSeconds)} s");

    /// <summary>Ends at this voltage.</summary>
    public Instruction UntilVolts(double volts) => Ending($"until {Words.Exact(volts)} V");

    /// <summary>Ends a hold when its current has fallen to this.</summary>
    public Instruction Until(Load load) => Ending($"until {load}");

    /// <summary>Ends when the plating overpotential reaches zero somewhere.</summary>
    public Instruction UntilPlating() => Ending("until plating");

    /// <summary>The step in the words of a case file.</summary>
    public override string ToString() => $"{drive} {string.Join(" or ", ends)}".TrimEnd();

    private Instruction Ending(string end) => new(drive, [.. ends, end]);
}
