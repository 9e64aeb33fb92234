namespace Multibat.Core

/// The exchange current of intercalation.
type Kinetics =
    /// k √(c_s c_e), as in the paper.
    | Latz = 0
    /// k √(c_s c_e (c_max − c_s)).
    | Newman = 1

/// The material that stores lithium. Its properties take the stoichiometry as x.
type ActiveMaterial =
    {
        MaxConcentration: float<mol / m^3>
        /// The lower end of the window that counts as capacity, for C-rates and the state of charge.
        MinStoichiometry: float
        /// The upper end of that window.
        MaxStoichiometry: float
        Kinetics: Kinetics
        /// m²/s.
        Diffusivity: Property
        /// S/m.
        Conductivity: Property
        /// k, in the unit that makes the exchange current A/m².
        RateConstant: float
        /// The open-circuit potential against lithium, in V.
        Ocv: Property
        DiffusivityActivationEnergy: float<J / mol>
        RateConstantActivationEnergy: float<J / mol>
        /// The temperature at which the values hold as given.
        ReferenceTemperature: float<K>
    }

/// The liquid in pores and separator. Its properties take the concentration in mol/m³ as x.
type Electrolyte =
    {
        InitialConcentration: float<mol / m^3>
        /// m²/s.
        Diffusivity: Property
        /// S/m.
        Conductivity: Property
        TransferenceNumber: float
        /// χ in Newman's convention: the diffusion potential is 2 (1 − t₊) χ R T / F times the change of ln c.
        ThermodynamicFactor: float
        DiffusivityActivationEnergy: float<J / mol>
        ConductivityActivationEnergy: float<J / mol>
        /// The temperature at which the values hold as given.
        ReferenceTemperature: float<K>
    }

/// Lithium metal, as foil and as deposit.
type Lithium =
    {
        Conductivity: float<S / m>
        MolarVolume: float<m^3 / mol>
        /// The thickness of deposit at which stripping has slowed to half.
        VanishingThickness: float<m>
        FoilExchangeCurrent: float<A / m^2>
        /// k_p in i = k_p √c_e (g e^(fΔ) − e^(−fΔ)).
        PlatingRateConstant: float
        PlatingRateConstantActivationEnergy: float<J / mol>
        /// The temperature at which the values hold as given.
        ReferenceTemperature: float<K>
    }

/// Pores finer than a voxel.
type Pores =
    {
        Porosity: float
        /// The effective transport coefficients over the free electrolyte's.
        TransportEfficiency: float
    }

/// Everything that a cell is made of. Start from `Materials.defaults`.
type Materials =
    {
        Active: ActiveMaterial
        Electrolyte: Electrolyte
        Lithium: Lithium
        Separator: Pores
        /// With a porosity above 0 the binder also conducts ions, and particles under it react.
        Binder: Pores
        BinderConductivity: float<S / m>
        CollectorConductivity: float<S / m>
    }

/// The default materials.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Materials =

    let private graphitePotential: Property =
        "0.6379 + 0.5416*exp(-305.5309*x) + 0.044*tanh(-(x-0.1958)/0.1088) - 0.1978*tanh((x-1.0571)/0.0854)"
        + " - 0.6875*tanh((x+0.0117)/0.0529) - 0.0175*tanh((x-0.5692)/0.0875)"
        |> Property.parse
        |> Result.defaultWith invalidOp

    /// Graphite in a carbonate electrolyte, on copper, with no activation energies. docs/materials.md gives the
    /// sources.
    let defaults: Materials =
        { Active =
            { MaxConcentration = 31920.0<mol / m^3>
              MinStoichiometry = 0.0
              MaxStoichiometry = 1.0
              Kinetics = Kinetics.Latz
              Diffusivity = Property.constant 1e-14
              Conductivity = Property.constant 100.0
              RateConstant = 6.42e-4
              Ocv = graphitePotential
              DiffusivityActivationEnergy = 0.0<J / mol>
              RateConstantActivationEnergy = 0.0<J / mol>
              ReferenceTemperature = 298.15<K> }
          Electrolyte =
            { InitialConcentration = 1000.0<mol / m^3>
              Diffusivity = Property.constant 2.47e-10
              Conductivity = Property.constant 0.933
              TransferenceNumber = 0.26
              ThermodynamicFactor = 1.0
              DiffusivityActivationEnergy = 0.0<J / mol>
              ConductivityActivationEnergy = 0.0<J / mol>
              ReferenceTemperature = 298.15<K> }
          Lithium =
            { Conductivity = 1.0776e7<S / m>
              MolarVolume = 1.3e-5<m^3 / mol>
              VanishingThickness = 0.48e-9<m>
              FoilExchangeCurrent = 1e4<A / m^2>
              PlatingRateConstant = 2.23
              PlatingRateConstantActivationEnergy = 0.0<J / mol>
              ReferenceTemperature = 298.15<K> }
          Separator = { Porosity = 1.0; TransportEfficiency = 1.0 }
          Binder = { Porosity = 0.0; TransportEfficiency = 0.0 }
          BinderConductivity = 100.0<S / m>
          CollectorConductivity = 5.8411e7<S / m> }
