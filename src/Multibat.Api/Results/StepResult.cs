namespace Multibat.Api;

/// <summary>The cell after an accepted time step.</summary>
/// <param name="RunId">The run of the sweep, from 0.</param>
/// <param name="TimeSeconds">Since the start of the run.</param>
/// <param name="ProtocolStep">The index of the protocol step, from 0.</param>
/// <param name="CurrentDensity">A/m², positive for delithiation of the working electrode.</param>
/// <param name="Voltage">V.</param>
/// <param name="TransferredChargeAh">Since the start, with the current's sign.</param>
/// <param name="MeanActiveConcentration">mol/m³, of the working electrode.</param>
/// <param name="PlatedLithium">mol.</param>
/// <param name="MinPlatingOverpotential">V. Lithium can plate where it is below zero.</param>
/// <param name="StateOfCharge">From 0 to 1 over the stoichiometry window.</param>
public sealed record StepResult(
    int RunId,
    double TimeSeconds,
    int ProtocolStep,
    double CurrentDensity,
    double Voltage,
    double TransferredChargeAh,
    double MeanActiveConcentration,
    double PlatedLithium,
    double MinPlatingOverpotential,
    double StateOfCharge
)
{
    internal static StepResult Of(int run, Step step) =>
        new(
            run,
            step.Time,
            step.ProtocolStep,
            step.CurrentDensity,
            step.Voltage,
            step.TransferredCharge / 3600,
            step.MeanActiveConcentration,
            step.PlatedLithium,
            step.MinPlatingOverpotential,
            step.StateOfCharge
        );
}
