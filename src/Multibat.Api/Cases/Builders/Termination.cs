using Multibat.Api.Text;

namespace Multibat.Api;

/// <summary>A value that ends a step or a repeat, such as <c>Termination.AtVolts(3.5).OrBelow()</c>.</summary>
public sealed class Termination
{
    private readonly string side;
    private readonly string value;

    private Termination(string value, string side = "") => (this.value, this.side) = (value, side);

    /// <summary>The plating overpotential reaches zero somewhere.</summary>
    public static Termination Plating { get; } = new("plating");

    /// <summary>Dead lithium reaches 0.05 % of the negative electrode's capacity.</summary>
    public static Termination DetectablePlating { get; } = new("detectable plating");

    /// <summary>The cell's voltage.</summary>
    public static Termination AtVolts(double volts) => new($"{Words.Exact(volts)} V");

    /// <summary>The size of a current that the step does not fix.</summary>
    public static Termination AtCurrent(Load load) => new(load.ToString());

    /// <summary>The state of charge, from 0 to 1.</summary>
    public static Termination AtStateOfCharge(double share) => new($"{Words.Exact(100 * share)} % SOC");

    /// <summary>The net charge through the real cell since the step or the repeat began.</summary>
    public static Termination AfterAmpereHours(double capacity) => new($"{Words.Exact(capacity)} Ah");

    /// <summary>It is met at its value and above, whatever the step's direction.</summary>
    public Termination OrAbove() => new(value, "> ");

    /// <summary>It is met at its value and below.</summary>
    public Termination OrBelow() => new(value, "< ");

    /// <summary>The value as a step writes it.</summary>
    public override string ToString() => side + value;
}
