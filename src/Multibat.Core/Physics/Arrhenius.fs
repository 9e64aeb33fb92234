namespace Multibat.Core

/// Values at a temperature: each takes it as its T, and is multiplied by exp(E / R · (1 / T_ref − 1 / T)).
module internal Arrhenius =

    let factor (energy: float<J / mol>) (reference: float<K>) (temperature: float<K>) : float =
        exp (float energy / Constants.Gas * float (1.0 / reference - 1.0 / temperature))

    let private warmed (temperature: float<K>) (factor: float) (property: Property) : Property =
        Property.atTemperature temperature property |> Property.scale factor

    let active (temperature: float<K>) (material: ActiveMaterial) : ActiveMaterial =
        let by (energy: float<J / mol>) : float =
            factor energy material.ReferenceTemperature temperature
        { material with
            Diffusivity = warmed temperature (by material.DiffusivityActivationEnergy) material.Diffusivity
            Conductivity = warmed temperature 1.0 material.Conductivity
            Ocv = warmed temperature 1.0 material.Ocv
            RateConstant = by material.RateConstantActivationEnergy * material.RateConstant
            ReferenceTemperature = temperature }

    let electrolyte (temperature: float<K>) (material: Electrolyte) : Electrolyte =
        let by (energy: float<J / mol>) : float =
            factor energy material.ReferenceTemperature temperature
        { material with
            Diffusivity = warmed temperature (by material.DiffusivityActivationEnergy) material.Diffusivity
            Conductivity = warmed temperature (by material.ConductivityActivationEnergy) material.Conductivity
            ReferenceTemperature = temperature }

    let lithium (temperature: float<K>) (material: Lithium) : Lithium =
        let by = factor material.PlatingRateConstantActivationEnergy material.ReferenceTemperature temperature
        { material with
            PlatingRateConstant = by * material.PlatingRateConstant
            ReferenceTemperature = temperature }
