/// Measures the porous electrode that stands for a structure.
module internal Multibat.Core.Homogenisation

/// The solid's conductivity is measured on cut cells with this many along a particle's radius.
let private solidCellsPerRadius = 3.5

/// `binder` is the binder's porosity and transport efficiency. A material's spheres have its volume and its reacting
/// area.
let measure (workers: Workers) (binder: float * float) (electrode: Electrode) : PorousLayer =
    let image, unresolvedBinder = electrode.Geometry, electrode.UnresolvedBinder
    let side, pores = float image.VoxelSize, (if image.Fraction Phase.Binder > 0.0 then binder else 0.0, 0.0)
    if image.Fraction Phase.Plated > 0.0 then
        Require.fail "electrode.model" "cannot be porous with plated voxels. Remove them, and set cell.surface_plating."
    let areas = Array.zeroCreate<float> image.Fractions.Length
    for face in Surfaces.find workers image (fst pores > 0.0) do
        let share =
            if face.Liquid >= 0 && image.Voxels[face.Liquid] = Phase.Binder then
                fst pores
            else
                1.0
        let material = image.Composition.KindAt face.Solid
        areas[material] <- areas[material] + share * float face.Area
    let efficiency = Efficiency.ofPores workers image pores * unresolvedBinder.Efficiency
    if efficiency = 0.0 || Array.contains 0.0 areas then
        Require.fail
            "electrode.model"
            "cannot be porous, as no pores cross the structure or a material touches none. Check its labels and crop."
    let spheres (fraction: float) (area: float) : Population =
        { Fraction = fraction
          Radius = 3.0 * fraction * float image.Shape.Count * side / area }
    { Thickness = float image.Shape.Z * side
      Porosity = image.Fraction Phase.Pore * unresolvedBinder.Open + image.Fraction Phase.Binder * fst pores
      TransportEfficiency = efficiency
      SolidEfficiency =
        Analysis.solidEfficiency
            workers
            (Some(max image.VoxelSize (Lines.particleRadius image / solidCellsPerRadius)))
            image
      Particles = Array.map2 spheres image.Fractions areas }

/// The electrode's own layer if it is porous, and else the measured one.
let layerOf (workers: Workers) (binder: float * float) (electrode: Electrode) : PorousLayer =
    electrode.Composition.Porous |> Option.defaultWith (fun () -> measure workers binder electrode)

let apply (workers: Workers) (binder: float * float) (electrode: Electrode) : Electrode =
    Electrode.porous electrode.Shape electrode.VoxelSize electrode.Composition.Names (layerOf workers binder electrode)

/// A layer in words.
let describe (layer: PorousLayer) : string =
    let spheres (own: Population) : string =
        $"%.3g{own.Fraction} of spheres with a radius of %.3g{own.Radius * 1e6} µm"
    $"%.4g{layer.Thickness * 1e6} µm thick, with a porosity of %.3g{layer.Porosity}, a transport efficiency of \
      %.3g{layer.TransportEfficiency}, and "
    + String.concat " and " (Array.map spheres layer.Particles)
