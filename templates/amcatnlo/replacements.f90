! Routines of aMC@NLO that ours replace.

! aMC@NLO would draw a sector here. It gets ours, with its chance as `volume`.
subroutine get_mc_integer(which, count, chosen, volume)
  use streams
  implicit none
  integer, intent(in) :: which, count
  integer, intent(out) :: chosen
  real(dp), intent(out) :: volume
  chosen = sector
  volume = sector_chance
end subroutine

subroutine fill_mc_integer()
end subroutine

! All of its random numbers come from here.
subroutine ntuple(x, least, most)
  use services, only: dp, random
  implicit none
  real(dp), intent(out) :: x
  real(dp), intent(in) :: least, most
  x = least + (most - least) * random()
end subroutine
