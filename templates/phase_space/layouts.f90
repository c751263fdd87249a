! The collider channels of a directory, as fortran_bridge/collider/spec.py has written them down.
module layouts
  use services
  implicit none

  ! All particles; and the final ones, which is the most composites or objects of a channel.
  integer :: legs, most
  ! The polar axis of a splitting. A step of a ladder favours the directions along the beams.
  integer, parameter :: beam_axis = 0, flight_axis = 1, ladder_step = 2
  ! A value of `closes`. The first beam brings E + pz, and the second E - pz.
  integer, parameter :: both_beams = 3

  ! Particles have their own numbers, and composite k is -k. Parents come before their daughters.
  type :: composite
    integer :: daughters(2), parent, sibling
    real(dp) :: lower, upper, pole, width
    ! Within this distance of its peak, the prior favours the channel; beyond it, any other.
    real(dp) :: claim
    integer :: axis
    ! In a ladder, the pT below which the angle is flat. On the flight axis, the daughters' least pT.
    real(dp) :: soft, least_pt(2)
  end type

  type :: object
    integer :: node
    ! Whether its pT stays below that of the object before it.
    logical :: softer
    ! log(pT + offset) is uniform. With `closest` > 0, it lies at a distance of at least that in
    ! (y, phi) from the object before it, and the log of the distance is uniform.
    ! A negative offset puts the pole of the density just outside `lower` or `upper`, beside a cut.
    ! The last object draws no pT. There it says that the whole channel lies beyond the cuts.
    real(dp) :: lower, upper, offset, rapidity, closest
    ! The beam of known energy whose rest it takes, in place of drawing a rapidity, or 0.
    integer :: closes
    ! Its pT goes `counts` times into a sum that has bounds. With `sharers` > 0, so many times its
    ! pT is the most that it and the later ones can add.
    real(dp) :: counts, sharers, least_sum, most_sum
    ! Its least pT, unless an object that counts has had as much.
    real(dp) :: least_leading
  end type

  type :: collider_channel
    integer :: group, n_composites, n_objects
    type(composite), allocatable :: composites(:)
    type(object), allocatable :: objects(:)
    ! How many beams its objects close, and whether it ends dressed beams on a resonance.
    integer :: closed
    logical :: returns
  end type

  type(collider_channel), allocatable :: collider_table(:)

contains

  subroutine read_layouts(spec, particles)
    real(dp), intent(in) :: spec(*)
    integer, intent(in) :: particles
    integer :: at, k, j
    legs = particles
    most = legs - 2
    if (allocated(collider_table)) deallocate (collider_table)
    allocate (collider_table(nint(spec(1))))
    at = 2
    do k = 1, size(collider_table)
      associate (c => collider_table(k))
        c%group = nint(spec(at + 1))
        c%n_composites = nint(spec(at + 2))
        c%n_objects = nint(spec(at + 3))
        allocate (c%composites(most), c%objects(most))
        at = at + 3
        do j = 1, c%n_composites
          associate (row => spec(at + 1:at + 13))
            c%composites(j) = composite(nint(row(1:2)), nint(row(3)), nint(row(4)), row(5), row(6), &
                                        row(7), row(8), row(9), nint(row(10)), row(11), row(12:13))
          end associate
          at = at + 13
        end do
        do j = 1, c%n_objects
          associate (row => spec(at + 1:at + 13))
            c%objects(j) = object(nint(row(1)), row(2) /= 0, row(3), row(4), row(5), row(6), row(7), &
                                  nint(row(8)), row(9), row(10), row(11), row(12), row(13))
          end associate
          at = at + 13
        end do
        c%closed = sum(popcnt(c%objects(:c%n_objects)%closes))
        c%returns = c%objects(1)%closes == both_beams
        if (c%returns) c%returns = c%composites(1)%axis /= ladder_step
      end associate
    end do
  end subroutine
end module
