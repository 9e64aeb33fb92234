namespace Multibat.Core

/// A value for each axis.
[<RequireQualifiedAccess>]
type Axes<'T> = { X: 'T; Y: 'T; Z: 'T }

/// A continuous size distribution by volume. Sizes are radii, not diameters.
type SizeDistribution =
    {
        Radius10: float<m>
        MedianRadius: float<m>
        Radius90: float<m>
        /// Radii half a voxel apart, each with the share of the phase that balls at least so large can fill.
        Coverage: (float<m> * float) list
    }

/// The measures of the pores, or of all that is solid.
type PhaseMeasures =
    {
        Fraction: float
        /// The fraction in each slice, from z = 0.
        Profile: float list
        /// The share in the largest cluster.
        LargestCluster: float
        /// The share in clusters that reach from the first slice to the last.
        Connected: float
        /// The share in clusters that touch no face of the image.
        Isolated: float
        /// None if the phase fills the image, or none of it.
        Sizes: SizeDistribution option
        /// None along an axis that meets no surface.
        MeanChord: Axes<float<m> option>
        /// The share of the chords that are 1, 2, … voxels long.
        Chords: Axes<float list>
    }

/// The characteristics of an electrode. A tortuosity is None where no path crosses.
type Morphology =
    {
        Shape: Shape
        VoxelSize: float<m>
        Pores: PhaseMeasures
        Solid: PhaseMeasures
        ActiveFraction: float
        /// The area between pore and solid over the whole volume, counting voxel faces.
        FaceArea: float<1 / m>
        /// The same, corrected for the staircase.
        SurfaceArea: float<1 / m>
        /// Of the pores: porosity over relative diffusivity.
        Tortuosity: Axes<float option>
        /// Of the solid, along z.
        SolidTortuosity: float option
        GeodesicTortuosity: Axes<float option>
        /// The chance that two points 0, 1, 2, … voxels apart are both pore.
        Correlation: Axes<float list>
    }
