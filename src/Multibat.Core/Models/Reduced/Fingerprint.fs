/// Identifies the structure that a reduced model was trained on, so that it is never run on another.
module internal Multibat.Core.Fingerprint

open System

/// The electrodes in words. Stored models hold this text, so it never changes.
let describe (model: CellModel) : string =
    let binder = model.Cell.Materials.Binder
    let ofSide (side: CounterElectrode) : string =
        let electrode, unresolved = side.Electrode, side.Electrode.UnresolvedBinder
        [ $"{electrode.Shape} voxels with checksum {electrode.Checksum}"
          for layer in Option.toList electrode.Composition.Porous do
              $"porous, {Homogenisation.describe layer}"
          if electrode.Periodic then
              "periodic"
          if unresolved <> UnresolvedBinder.None then
              $"with an unresolved binder of {Require.show unresolved.Open} and {Require.show unresolved.Efficiency}"
          if Resolution.isCut model && binder.Porosity > 0.0 && electrode.Fraction Phase.Binder > 0.0 then
              $"with a binder's transport efficiency of {Require.show binder.TransportEfficiency}" ]
        |> String.concat ", "
    Cell.sides (Resolution.seenBy model) |> Array.map ofSide |> String.concat " and "

/// What `describe` leaves out or rounds: where a blend's materials lie, and a porous layer to six digits. It is empty
/// for resolved electrodes of one material.
let details (model: CellModel) : string =
    [ for side, own in Array.indexed (Cell.sides (Resolution.seenBy model)) do
          let composition = own.Electrode.Composition
          if composition.Names.Length > 0 then
              $"{String.Join('+', composition.Names)} in electrode {side + 1} \
                with checksum {own.Electrode.MaterialsChecksum}"
          for layer in Option.toList composition.Porous do
              let values =
                  [ layer.Thickness
                    layer.Porosity
                    layer.TransportEfficiency
                    layer.SolidEfficiency
                    for particles in layer.Particles do
                        particles.Fraction
                        particles.Radius ]
              $"""porous electrode {side + 1} with {values |> List.map Require.show |> String.concat ", "}""" ]
    |> String.concat " and "
