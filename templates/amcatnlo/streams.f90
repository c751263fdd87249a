! Which terms of aMC@NLO's integrand a stream has, and the tables that belong to them.
! `amcatnlo/library.py` writes what `read_stream` reads, and explains it.
module streams
  use services, only: dp
  implicit none

  integer, parameter :: subtracted = 0, virtual = 1, born = 2
  character(4), parameter :: abbreviations(0:2) = ['novi', 'virt', 'born']
  ! The radiation variables xi, y and phi are the last coordinates.
  integer, parameter :: radiation = 3

  integer :: terms, folds(radiation)
  logical :: turns_azimuth
  integer, allocatable :: diagrams(:), copies(:)
  real(dp) :: usual_s
  real(dp), allocatable :: loop_ratios(:, :, :, :)  ! (bin, feature, order, diagram)
  real(dp), allocatable :: fold_edges(:, :)  ! (edge, variable)

  ! A sector is a group of FKS pairs. Each has its first pair, and the Born particle that emits.
  integer :: sectors
  integer, allocatable :: first_pairs(:), emitters(:)
  ! The sector of the point under way, and the chance with which it was taken.
  integer :: sector
  real(dp) :: sector_chance

contains

  subroutine read_stream(numbers, features, orders)
    real(dp), intent(in) :: numbers(*)
    integer, intent(in) :: features, orders
    integer :: taken, sizes(3)
    taken = 0
    terms = nint(sum(next(1)))
    turns_azimuth = sum(next(1)) /= 0
    usual_s = sum(next(1))
    folds = nint(next(radiation))
    sizes = nint(next(3))
    associate (channels => sizes(1), bins => sizes(2), edges => sizes(3))
      diagrams = nint(next(channels))
      copies = nint(next(channels))
      loop_ratios = reshape(next(bins * features * orders * channels), &
                            [bins, features, orders, channels])
      fold_edges = reshape(next(edges * radiation), [edges, radiation])
    end associate
  contains
    function next(count)
      integer, intent(in) :: count
      real(dp) :: next(count)
      next = numbers(taken + 1:taken + count)
      taken = taken + count
    end function
  end subroutine

  ! Only with real emission does a sector need a channel of its own.
  pure integer function sampled_sectors()
    sampled_sectors = merge(sectors, 1, terms == subtracted)
  end function

  ! The loop's approximation has one variable in [0, 1] for each coordinate of the Born. Like MINT's,
  ! they are the energy, the rapidity, angles and energy shares. Those for azimuths are constant.
  function born_features(p, fractions, count) result(features)
    real(dp), intent(in) :: p(0:, :), fractions(2)
    integer, intent(in) :: count
    real(dp) :: features(count), s
    integer :: k
    s = sum(p(0, :2))**2
    associate (last => size(p, 2))
      features = reshape([s / (s + usual_s), &
                          (1 - log(fractions(1) / fractions(2)) / min(log(product(fractions)), -1d-9)) / 2, &
                          [((1 + p(3, k) / norm2(p(1:, k))) / 2, k=3, last - 1)], &
                          [(p(0, k) / sqrt(s), k=3, last - 2)]], [count], pad=[0.0_dp])
    end associate
  end function

  ! Approximates the loop over the Born, for each order.
  function approximate_loop(features, channel) result(ratio)
    real(dp), intent(in) :: features(:)
    integer, intent(in) :: channel
    real(dp) :: ratio(size(loop_ratios, 3))
    integer :: k, bin
    ratio = 0
    do k = 1, size(features)
      bin = max(1, min(int(features(k) * size(loop_ratios, 1)) + 1, size(loop_ratios, 1)))
      ratio = ratio + loop_ratios(bin, k, :, channel) / size(features)
    end do
  end function

  ! Gives the radiation variables `x` of a fold, counted from 0, and its share of the point's volume.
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
      width = fold_edges(bin + 1, k) - fold_edges(bin, k)
      x(k) = fold_edges(bin, k) + (place - (bin - 1)) * width
      volume = volume * width * bins / folds(k)
    end do
  end subroutine
end module
