! Stands in for MadEvent's DiscreteSampler, which takes long to compile. It learns the odds of
! helicities and subprocesses, which we draw ourselves. So no dimension of it ever exists, and all
! that is left is the even choice between the two mappings of dressed leptons.
module discretesampler
  implicit none
  type :: sampleddimension
    integer :: n_tot_entries = 0
  end type
  integer :: ref_grid = 0, run_grid = 0

contains

  subroutine ds_get_point(name, random, picked, jacobian, mode, convoluted)
    character(*), intent(in) :: name
    double precision, intent(in) :: random
    integer, intent(out) :: picked
    double precision, intent(out) :: jacobian
    character(*), intent(in), optional :: mode, convoluted(:)
    if (name /= 'ee_mc') then
      print *, 'MadEvent wants to draw its own ', name
      stop 1
    end if
    picked = merge(1, 2, random < 0.5d0)
    jacobian = 2
  end subroutine

  integer function ds_get_dim_status(name)
    character(*), intent(in) :: name
    ds_get_dim_status = -1
  end function

  integer function ds_dim_index(grid, name, force)
    integer, intent(in) :: grid
    character(*), intent(in) :: name
    logical, intent(in), optional :: force
    ds_dim_index = -1
  end function

  type(sampleddimension) function ds_get_dimension(grid, name)
    integer, intent(in) :: grid
    character(*), intent(in) :: name
    ds_get_dimension = sampleddimension()
  end function

  subroutine ds_register_dimension(name, bins, all_grids)
    character(*), intent(in) :: name
    integer, intent(in) :: bins
    logical, intent(in), optional :: all_grids
  end subroutine

  subroutine ds_add_bin(name, bin)
    character(*), intent(in) :: name
    integer, intent(in) :: bin
  end subroutine

  subroutine ds_add_entry(name, bin, weight, reset)
    character(*), intent(in) :: name
    integer, intent(in) :: bin
    double precision, intent(in) :: weight
    logical, intent(in), optional :: reset
  end subroutine

  subroutine ds_update_grid(name)
    character(*), intent(in) :: name
  end subroutine

  subroutine ds_set_grid_mode(name, mode)
    character(*), intent(in) :: name, mode
  end subroutine

  subroutine ds_set_min_points(points, name)
    integer, intent(in) :: points
    character(*), intent(in) :: name
  end subroutine
end module
