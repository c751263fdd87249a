! Which part of aMC@NLO's integrand a library gives, and the tables that belong to that integrand.
! `amcatnlo/library.py` writes what `read_stream` reads.
module streams
  use services, only: dp
  implicit none

  ! All but the loop; what the loop adds to its approximation; and the Born alone.
  integer, parameter :: subtracted = 0, virtual = 1, born = 2
  character(4), parameter :: abbreviations(0:2) = ['novi', 'virt', 'born']
  ! The radiation variables xi, y and phi are the last coordinates.
  integer, parameter :: radiation = 3

  integer :: part, folds(radiation)
  ! The numbers of the Born diagrams that are channels.
  integer, allocatable :: diagrams(:)
  ! The groups of FKS pairs, and the one of this point; 0 has `get_MC_integer` draw one.
  integer :: sectors = 0, sector = 0
  ! The loop over the Born. Its mean over the Born's coordinates approximates the loop.
  real(dp), allocatable :: loop_ratios(:, :, :, :)  ! (bin, coordinate, order, diagram)
  ! The folds of a point lie equally far apart on this grid. It is empty without folding.
  real(dp), allocatable :: fold_edges(:, :, :)  ! (edge, variable, sector)

contains

  subroutine read_stream(numbers, dims, orders)
    real(dp), intent(in) :: numbers(*)
    integer, intent(in) :: dims, orders
    integer :: taken, sizes(4)
    taken = 0
    part = nint(sum(next(1)))
    folds = nint(next(radiation))
    sizes = nint(next(4))
    associate (channels => sizes(1), bins => sizes(2), edges => sizes(3), grids => sizes(4))
      diagrams = nint(next(channels))
      loop_ratios = reshape(next(bins * (dims - radiation) * orders * channels), &
                            [bins, dims - radiation, orders, channels])
      fold_edges = reshape(next(edges * radiation * grids), [edges, radiation, grids])
    end associate
  contains
    function next(count)
      integer, intent(in) :: count
      real(dp) :: next(count)
      next = numbers(taken + 1:taken + count)
      taken = taken + count
    end function
  end subroutine

  ! Only with real emission does the integrand depend much on the sector.
  integer function channels_per_diagram()
    channels_per_diagram = merge(sectors, 1, part == subtracted)
  end function

  function approximate_loop(x, channel) result(ratio)
    real(dp), intent(in) :: x(:)
    integer, intent(in) :: channel
    real(dp) :: ratio(size(loop_ratios, 3))
    integer :: k
    ratio = 0
    associate (bins => size(loop_ratios, 1), coordinates => size(loop_ratios, 2))
      do k = 1, coordinates
        ratio = ratio + loop_ratios(min(int(x(k) * bins) + 1, bins), k, :, channel) / coordinates
      end do
    end associate
  end function

  ! The radiation variables `x` of a fold, counted from 0, and its share of the point's volume.
  subroutine place_fold(unit, fold, x, volume)
    real(dp), intent(in) :: unit(radiation)
    integer, intent(in) :: fold
    real(dp), intent(out) :: x(radiation), volume
    real(dp) :: place, width
    integer :: k, rest, bin, bins
    x = unit
    volume = 1
    rest = fold
    do k = radiation, 1, -1
      if (folds(k) == 1) cycle
      bins = size(fold_edges, 1) - 1
      place = bins * (mod(rest, folds(k)) + unit(k)) / folds(k)
      rest = rest / folds(k)
      bin = min(int(place), bins - 1) + 1
      width = fold_edges(bin + 1, k, sector) - fold_edges(bin, k, sector)
      x(k) = fold_edges(bin, k, sector) + (place - (bin - 1)) * width
      volume = volume * width * bins / folds(k)
    end do
  end subroutine
end module

! In place of aMC@NLO's own sampling of the sectors. `volume` is the chance of the one chosen.
subroutine get_mc_integer(which, count, chosen, volume)
  use services, only: dp, random
  use streams
  implicit none
  integer, intent(in) :: which, count
  integer, intent(out) :: chosen
  real(dp), intent(out) :: volume
  sectors = count
  chosen = sector
  volume = 1
  if (sector > 0) return
  chosen = min(int(random() * count) + 1, count)
  volume = 1.0_dp / count
end subroutine

subroutine fill_mc_integer()
end subroutine

! All of aMC@NLO's random numbers come from here.
subroutine ntuple(x, least, most)
  use services, only: dp, random
  implicit none
  real(dp), intent(out) :: x
  real(dp), intent(in) :: least, most
  x = least + (most - least) * random()
end subroutine
