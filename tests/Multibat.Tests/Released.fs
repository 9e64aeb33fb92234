/// A program that builds every record of release 1 in full. It must compile as it is in every later release.
module Multibat.Tests.Released

open System
open Expecto
open Multibat.Core

let generator: Generator =
    { Kind = GeneratorKind.EnergyCell
      Size = { X = 8; Y = 8; Z = 8 }
      VoxelSize = 1e-6<m>
      SolidFraction = 0.6
      Seed = 1
      ParticleRadius = 2e-6<m>
      RadiusSpread = 0.1
      ConnectionProbability = 0.2
      Roughness = 0.05
      MaxDegree = 6
      SmoothingRadius = 0.0<m>
      Anisotropy = 1.0
      CellFilling = 0.7
      Gradient = 0.0 }

let plating: Plating = { Intensity = 1e10<_>; Radius = 2e-6<m>; Seed = 1 }

let options: Options =
    { TimeStep = Some 1.0<s>
      Tolerance = 1e-3<V>
      FieldsAt = [ 1.0<s> ]
      Threads = 1
      Cancellation = Threading.CancellationToken.None }

let active: ActiveMaterial =
    { MaxConcentration = 3e4<_>
      MinStoichiometry = 0.0
      MaxStoichiometry = 1.0
      Kinetics = Kinetics.Latz
      Diffusivity = Property.constant 1e-14
      Conductivity = Property.constant 10.0
      RateConstant = 1e-3
      Ocv = Property.constant 0.1
      DiffusivityActivationEnergy = 0.0<_>
      RateConstantActivationEnergy = 0.0<_>
      ReferenceTemperature = 298.0<K> }

let materials: Materials =
    { Active = active
      Electrolyte =
        { InitialConcentration = 1e3<_>
          Diffusivity = Property.constant 1e-10
          Conductivity = Property.constant 1.0
          TransferenceNumber = 0.3
          ThermodynamicFactor = 1.0
          DiffusivityActivationEnergy = 0.0<_>
          ConductivityActivationEnergy = 0.0<_>
          ReferenceTemperature = 298.0<K> }
      Lithium =
        { Conductivity = 1e7<_>
          MolarVolume = 1.3e-5<_>
          VanishingThickness = 1e-9<m>
          FoilExchangeCurrent = 1e4<_>
          PlatingRateConstant = 2.0
          PlatingRateConstantActivationEnergy = 0.0<_>
          ReferenceTemperature = 298.0<K> }
      Separator = { Porosity = 1.0; TransportEfficiency = 1.0 }
      Binder = { Porosity = 0.0; TransportEfficiency = 0.0 }
      BinderConductivity = 1.0<_>
      CollectorConductivity = 1e7<_> }

let cell electrode : Cell =
    { Electrode = electrode
      Counter =
        Some
            { Electrode = electrode
              Material = { active with Ocv = Property.constant 4.1 }
              InitialStoichiometry = 0.5 }
      Materials = materials
      SeparatorThickness = 2e-6<m>
      FoilThickness = 1e-6<m>
      CollectorThickness = 1e-6<m>
      Temperature = 298.0<K>
      InitialStoichiometry = 0.5
      SurfacePlating = false
      AccurateSurfaces = false
      MinVoltage = 0.0<V>
      MaxVoltage = 5.0<V> }

let reduction: Reduction =
    { Ranges = [ { Name = "current"; Low = 1.0; High = 2.0 } ]
      Training = Some 2
      MaxRuns = 2
      Tolerance = 1e-3
      PotentialTolerance = 1e-2
      NewtonStages = false
      Infill = false
      HyperReduction = HyperReduction.Quadrature
      Estimator = Estimator.Refined
      Theta = 0.0 }

let trainingRun: TrainingRun = { Values = [ 1.0 ]; Remaining = Some { Concentration = 0.0; Potential = 0.0 } }

let made: Run =
    let voxel: Voxel = { X = 0; Y = 0; Z = 0 }
    let none = ReadOnlyMemory<float>.Empty
    { Steps =
        [ { Time = 0.0<s>
            ProtocolStep = 0
            CurrentDensity = 0.0<_>
            Voltage = 0.0<V>
            TransferredCharge = 0.0<_>
            MeanActiveConcentration = 0.0<_>
            PlatedLithium = 0.0<_>
            MinPlatingOverpotential = 0.0<V>
            StateOfCharge = 0.0
            Parts =
              Some
                  { OpenCircuit = 0.0<V>
                    SolidDiffusion = 0.0<V>
                    Reaction = 0.0<V>
                    ElectrolyteConcentration = 0.0<V>
                    ElectrolyteOhmic = 0.0<V>
                    SolidOhmic = 0.0<V> } } ]
      Snapshots =
        [ { Time = 0.0<s>
            Shape = generator.Size
            VoxelSize = 1e-6<m>
            Phases = ReadOnlyMemory.Empty
            ActiveConcentration = none
            ElectrolyteConcentration = none
            PlatedConcentration = none
            SolidPotential = none
            ElectrolytePotential = none } ]
      Profiles =
        [ { Time = 0.0<s>
            Slices =
              [ { ActiveConcentration = 0.0<_>
                  ElectrolyteConcentration = 0.0<_>
                  SolidPotential = 0.0<V>
                  ElectrolytePotential = 0.0<V>
                  ReactionCurrent = 0.0<_>
                  MinPlatingOverpotential = 0.0<V>
                  PlatedLithium = 0.0<_> } ]
            Deposit = [ voxel, 0.0<m> ] } ]
      Outcome =
        { Stop = Stop.Completed
          Reason = ""
          Onset = Some { Time = 0.0<s>; StateOfCharge = 0.0; Voxel = voxel; Depth = 0.0<m> }
          Estimate = None
          Warnings = []
          NewtonIterations = 0
          KrylovIterations = 0 } }

let morphology: Morphology =
    let axes value : Axes<_> = { X = value; Y = value; Z = value }
    let sizes: SizeDistribution = { Radius10 = 0.0<m>; MedianRadius = 0.0<m>; Radius90 = 0.0<m>; Coverage = [] }
    let phase: PhaseMeasures =
        { Fraction = 0.0
          Profile = []
          LargestCluster = 0.0
          Connected = 0.0
          Isolated = 0.0
          Sizes = Some sizes
          MeanChord = axes None
          Chords = axes [] }
    { Shape = generator.Size
      VoxelSize = 1e-6<m>
      Pores = phase
      Solid = phase
      ActiveFraction = 0.0
      FaceArea = 0.0<_>
      SurfaceArea = 0.0<_>
      Tortuosity = axes None
      SolidTortuosity = None
      GeodesicTortuosity = axes None
      Correlation = axes [] }

let stepResult = Multibat.Api.StepResult(0, 0.0, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

[<Tests>]
let tests =
    test "Released.a program of release 1 runs" {
        let own = Workflow.generate options generator |> Workflow.plate options plating |> cell
        let setup (values: float list) =
            own, Workflow.steps [ $"Discharge at {values[0]} A/m2 for 2 s" ]
        let full = Workflow.simulate options own (snd (setup [ 1.5 ])) |> completed
        let reduced =
            Workflow.simulateReduced options (Workflow.reduce options reduction setup) own (snd (setup [ 1.5 ]))
        near 1e-4 (worstVoltageGap full reduced) 0.0 "the voltage"
    }
